import type { EndpointKey } from "../../core/model/delivery.js";
import type { Database, Sql } from "../database.js";
import type { EndpointRow, RowOf } from "../rows/endpoints.js";
import type { Receipt, Settlement } from "../store.js";
import { accept, type TimedSubmission, takeSeqs } from "./accept.js";
import { GroupCommit } from "./group-commit.js";
import { readUnsettled, settle } from "./settle.js";

export type LockedAll = <T, Read = undefined>(
  keys: readonly EndpointKey[],
  work: (sql: Sql, rowOf: RowOf, read: Read) => Promise<T>,
  read?: (sql: Sql) => Promise<Read>,
) => Promise<T>;

type Publish = readonly TimedSubmission[];

const isPublish = (write: Publish | Settlement): write is Publish => Array.isArray(write);

/** The two writes that every event goes through: its acceptance, and the results of its attempts. */
export class QueueWrites {
  private readonly locking: GroupCommit<Publish | Settlement, Receipt[] | EndpointRow>;
  private readonly appending: GroupCommit<Publish, (Receipt | undefined)[]> | undefined;

  constructor(
    private readonly db: Database,
    lockedAll: LockedAll,
    maxBacklog: number | undefined,
  ) {
    this.locking = new GroupCommit((group) => {
      const submissions = group.filter(isPublish).flat();
      const settlements = group.filter((write): write is Settlement => !isPublish(write));
      const keys = [...submissions.flatMap(({ targets }) => targets), ...settlements].map(({ endpoint }) => endpoint);
      const read = (sql: Sql) => Promise.all([readUnsettled(sql, settlements), takeSeqs(sql, submissions)]);
      return lockedAll(
        keys,
        async (sql, rowOf, [unsettled, seqs]) => {
          await settle(sql, rowOf, settlements, unsettled);
          const receipts = await accept(sql, rowOf, submissions, seqs, maxBacklog);
          return group.map((write) => (isPublish(write) ? receipts.splice(0, write.length) : rowOf(write.endpoint)));
        },
        read,
      );
    });
    const append = db.append?.bind(db);
    this.appending =
      append &&
      new GroupCommit(async (group) => {
        const receipts = await append(group.flat(), maxBacklog);
        return group.map(({ length }) => receipts.splice(0, length));
      });
  }

  /** Without appends, results that had waited would go with the next publish, and make it slower. */
  settle(settlement: Settlement): Promise<EndpointRow> {
    return this.locking.add(settlement, this.appending !== undefined && settlement.canWait) as Promise<EndpointRow>;
  }

  accept(submissions: Publish): Promise<Receipt[]> {
    const { appending } = this;
    return appending &&
      this.db.newFormat &&
      submissions.every(({ targets }) => targets.every(({ unordered }) => unordered))
      ? appending.add(submissions).then((receipts) => this.acceptRest(submissions, receipts))
      : (this.locking.add(submissions) as Promise<Receipt[]>);
  }

  async idle(): Promise<void> {
    await this.appending?.idle();
    await this.locking.idle();
  }

  /** An append passes over repeats, and over everything if an endpoint is new or near its limit. */
  private async acceptRest(submissions: Publish, receipts: readonly (Receipt | undefined)[]): Promise<Receipt[]> {
    const rest = submissions.filter((_, i) => !receipts[i]);
    const others = rest.length > 0 ? ((await this.locking.add(rest)) as Receipt[]) : [];
    return receipts.map((receipt) => receipt ?? (others.shift() as Receipt));
  }
}
