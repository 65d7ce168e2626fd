/** Code that verifies a Standard Webhooks signature. The tests run it against real deliveries. */
export const SAMPLES = {
  "Node.js": {
    install: "npm install standardwebhooks",
    code: `import { Webhook } from "standardwebhooks";

// body is the request's bytes, before any JSON parser has read them.
export function readEvent(body, headers) {
  return new Webhook(process.env.WEBHOOK_KEY).verify(body, headers); // throws unless it is ours
}`,
  },
  Python: {
    install: "pip install standardwebhooks",
    code: `import os
from standardwebhooks import Webhook

# body is the request's bytes, before any JSON parser has read them.
def read_event(body, headers):
    return Webhook(os.environ["WEBHOOK_KEY"]).verify(body, headers)  # raises unless it is ours`,
  },
};
