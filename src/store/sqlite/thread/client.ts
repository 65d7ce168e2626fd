import { Worker } from "node:worker_threads";
import { Slots } from "../../../core/runtime/slots.js";
import type { MigrationProgress } from "../../migrations.js";
import type { StoreOptions } from "../../sql-store.js";
import { type Store, StoreUnavailable } from "../../store.js";
import { ERRORS, type Reply, type Request, received, sender, type ThreadData } from "./wire.js";

/** Enough calls for a commit, which the thread can then make while the rest of a busy turn goes on. */
const HEAD_START = 48;

interface Waiting {
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: Error) => void;
}

/** The SQLite store on a thread of its own, so that neither an fsync nor a long query holds up the network. */
export async function openInThread(
  { dataDir, handover, maxBacklog, maxStoreSize, onMoved }: StoreOptions & ThreadData,
  progress?: MigrationProgress,
): Promise<Store> {
  const workerData: ThreadData = { dataDir, handover, maxBacklog, maxStoreSize };
  // An error in the thread has no listener, so it ends the process: nothing works without the store.
  const worker = new Worker(new URL("worker.js", import.meta.url), {
    workerData,
    resourceLimits: { maxYoungGenerationSizeMb: 12 },
  });
  const send = sender<Request>(worker, setImmediate, HEAD_START);
  const waiting = new Slots<Waiting>();
  let closed = false;
  const call = (method: keyof Store, args: unknown[]): Promise<unknown> =>
    new Promise((resolve, reject) =>
      closed
        ? reject(new StoreUnavailable("the store is closed"))
        : send([waiting.add({ resolve, reject }), method, args]),
    );

  worker.on("message", (bytes: Uint8Array) => {
    for (const reply of received<Reply>(bytes)) {
      if (reply[0] === "moved") onMoved?.(reply[1], reply[2], reply[3]);
      else if (reply[0] === "migrating") progress?.(reply[1], reply[2]);
      else if (reply[0] === "value") waiting.take(reply[1])?.resolve(reply[2]);
      else waiting.take(reply[1])?.reject(new ERRORS[reply[0]](reply[2]));
    }
  });

  const methods = (await new Promise<unknown>((resolve, reject) =>
    waiting.add({ resolve, reject }),
  )) as (keyof Store)[];
  const store = Object.fromEntries(
    methods.map((method) => [method, (...args: unknown[]) => call(method, args)]),
  ) as unknown as Store;
  return {
    ...store,
    close: async () => {
      const closing = store.close();
      closed = true;
      await closing;
      await worker.terminate();
    },
  };
}
