import type Sqlite from "better-sqlite3";
import type { Columns, Rows, Sql, Value } from "../database.js";

export class SqliteSql implements Sql {
  readonly forUpdate = "";
  readonly newFormat = true;
  readonly noData = Buffer.alloc(0);
  private readonly statements = new Map<string, Sqlite.Statement<unknown[]>>();
  private lastSeq = 0;
  private dataVersion: unknown;

  constructor(private readonly db: Sqlite.Database) {}

  /** Call it on taking the write lock. During a handover, the other process gives out numbers too. */
  catchUp(): void {
    const version = this.prepare("PRAGMA data_version").pluck().get();
    if (version === this.dataVersion) return;
    this.dataVersion = version;
    const highest = [
      "max(id) FROM endpoints",
      "max(seq) FROM events",
      "max(seq) FROM deliveries",
      "max(seq) FROM notices",
    ];
    this.lastSeq = Math.max(
      this.lastSeq,
      ...highest.map((query) => Number(this.prepare(`SELECT ${query}`).pluck().get())),
    );
  }

  async all<Row>(text: string, ...params: (Value | readonly Value[])[]): Promise<Row[]> {
    return this.prepare(text).all(params.map(bindable)) as Row[];
  }

  async run(text: string, ...params: (Value | readonly Value[])[]): Promise<number> {
    return this.prepare(text).run(params.map(bindable)).changes;
  }

  async insert<Name extends string>(into: Columns<Name>, rows: Rows<Name>): Promise<void> {
    this.insertRows(into, rows, "");
  }

  async insertNew<Name extends string>(into: Columns<Name>, rows: Rows<Name>): Promise<Set<Value>> {
    return new Set(this.insertRows(into, rows, "ON CONFLICT DO NOTHING"));
  }

  async update<Name extends string>({ table, types }: Columns<Name>, rows: Rows<Name>): Promise<void> {
    const [key, ...changed] = Object.keys(types) as [Name, ...Name[]];
    const statement = this.prepare(`UPDATE ${table} SET ${changed.join(" = ?, ")} = ? WHERE ${key} = ?`);
    for (const row of rows)
      statement.run(
        changed.map((name) => row[name] ?? null),
        row[key],
      );
  }

  grew(): void {}

  async scrubbing(work: () => Promise<void>): Promise<void> {
    this.db.pragma("secure_delete = ON");
    await work().finally(() => this.db.pragma("secure_delete = OFF"));
  }

  async nextSeqs(count: number): Promise<number[]> {
    return Array.from({ length: count }, () => ++this.lastSeq);
  }

  private insertRows<Name extends string>({ table, types }: Columns<Name>, rows: Rows<Name>, ending: string): Value[] {
    const names = Object.keys(types) as Name[];
    const statement = this.prepare(`INSERT INTO ${table} (${names}) VALUES (${names.map(() => "?")}) ${ending}`);
    const inserted: Value[] = [];
    for (const row of rows) {
      const values = names.map((name) => row[name] ?? null);
      if (statement.run(values).changes > 0) inserted.push(values[0] ?? null);
    }
    return inserted;
  }

  private prepare(text: string): Sqlite.Statement<unknown[]> {
    let statement = this.statements.get(text);
    if (!statement) {
      statement = this.db.prepare(text.replaceAll("IN (?)", "IN (SELECT value FROM json_each(?))"));
      this.statements.set(text, statement);
    }
    return statement;
  }
}

function bindable(param: Value | readonly Value[]): unknown {
  return Array.isArray(param) ? JSON.stringify(param) : param;
}
