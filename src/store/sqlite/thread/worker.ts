import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { MigrationProgress } from "../../migrations.js";
import { sqlStore } from "../../sql-store.js";
import { openSqlite } from "../sqlite.js";
import { failure, type Reply, type Request, received, sender, type ThreadData } from "./wire.js";

const port = parentPort as MessagePort;
const { dataDir, handover, ...limits } = workerData as ThreadData;
// Ticks run once the promises of a commit have all been settled, and before the next commit begins.
const reply = sender<Reply>(port, (flush) => process.nextTick(flush));

// Nothing that is gathered would be sent until the migration has ended.
const replyAtOnce = sender<Reply>(port, (flush) => flush());
const progress: MigrationProgress = (...step) => replyAtOnce(["migrating", ...step]);

try {
  const store = sqlStore(openSqlite(dataDir, handover ? "beside another" : "first", progress), {
    ...limits,
    onMoved: (...moved) => reply(["moved", ...moved]),
  });
  port.on("message", (bytes: Uint8Array) => {
    for (const [id, method, args] of received<Request>(bytes)) {
      (store[method] as (...given: unknown[]) => Promise<unknown>)(...args).then(
        (value) => reply(["value", id, value]),
        (error: unknown) => reply(failure(id, error)),
      );
    }
  });
  reply(["value", 0, Object.keys(store)]);
} catch (error) {
  reply(failure(0, error));
}
