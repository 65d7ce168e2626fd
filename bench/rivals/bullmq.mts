// What a team would build by hand. Finished jobs are kept, as Hookferry keeps its log.
import { Queue, Worker } from "bullmq";
import { Redis } from "ioredis";
import { type Message, send, serve } from "./common.mjs";

// These were the fastest of the settings tried: automatic pipelining, and a concurrency of 64 or 320, were slower.
// Slow receivers get 320.
const connect = (): Redis =>
  new Redis(Number(process.env.REDIS_PORT), "127.0.0.1", {
    maxRetriesPerRequest: null,
  });

const queue = new Queue<Message>("webhooks", {
  connection: connect(),
  defaultJobOptions: { attempts: 10, backoff: { type: "exponential", delay: 5000 } },
});
new Worker<Message>("webhooks", ({ data }) => send(data), {
  connection: connect(),
  concurrency: Number(process.env.CONCURRENCY),
});
serve((message) => queue.add("deliver", message, { jobId: message.id }));
