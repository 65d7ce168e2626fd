import { parseArgs } from "node:util";
import { chaos } from "../test/chaos/chaos.js";
import { FAULTS, type FaultName } from "../test/chaos/faults.js";
import { findTools } from "../test/support/tools.js";

const { values } = parseArgs({
  options: {
    store: { type: "string", multiple: true, default: ["sqlite", "postgres"] },
    events: { type: "string", default: "1000000" },
    faults: { type: "string", default: "200" },
    seed: { type: "string", default: "1" },
  },
});

const [events, seed] = [Number(values.events), Number(values.seed)];
const faults = /^\d+$/.test(values.faults) ? Number(values.faults) : (values.faults.split(",") as FaultName[]);
const stores = values.store.filter((store) => store === "sqlite" || store === "postgres");
if (
  !(events > 0 && seed >= 0) ||
  stores.length < values.store.length ||
  (Array.isArray(faults) && !faults.every((name) => name in FAULTS))
) {
  console.error(
    `usage: npm run chaos -- [--store sqlite|postgres] [--events N] [--seed N] [--faults N|${Object.keys(FAULTS)}]`,
  );
  process.exit(2);
}

const tools = await findTools();
let failed = false;
for (const store of stores) {
  const start = Date.now();
  const say = (text: string): void => console.log(`[${store} ${Math.round((Date.now() - start) / 1000)} s] ${text}`);
  const { broken, faults: injected, ...figures } = await chaos(tools, { store, events, faults, seed, say });
  say(JSON.stringify({ faults: injected.length, ...figures }));
  say(broken.length === 0 ? "Every guarantee held." : `BROKEN: ${broken.join("; ")}`);
  failed ||= broken.length > 0;
}
process.exit(failed ? 1 : 0);
