import { nanoid } from 'nanoid';
import type { ClientBase, ClientConfig, Query as DriverQuery } from 'pg';
import { FREQUENT, LONGEST_MS, type Statement } from './sql';

type Scalar = string | number | null;
/** A statement and its parameters. */
export type Query = readonly [statement: Statement, values?: readonly (Scalar | readonly Scalar[])[]];
/** Every value arrives as text, whatever parsers the program has given the driver. */
export type Row = Record<string, string | null>;

/** What the text of every statement of this thread begins with. */
export const PREFIX = `/* stowdb ${nanoid(10)}`;
/** Preparing does not pay on a connection that is hardly used. */
const PREPARE_AFTER = 5;
/** The server keeps a plan for each, and a host may use any number of schemas. */
const MOST_PREPARED = 64;

/** The messages that the driver's connection can send. Its published types are out of date. */
interface Wire {
  stream: { cork(): void; uncork(): void };
  close(message: { type: 'S'; name: string }): void;
  parse(message: { name: string; text: string }): void;
  bind(message: { statement: string; values: (string | null)[] }): void;
  describe(message: { type: 'P' }): void;
  execute(): void;
  sync(): void;
}

const element = (value: Scalar): string =>
  typeof value === 'string' ? `"${value.replaceAll('\\', '\\\\').replaceAll('"', '\\"')}"` : String(value);

function asText(value: Scalar | readonly Scalar[]): string | null {
  if (value === null) return null;
  return typeof value === 'object' ? `{${value.map(element).join()}}` : String(value);
}

const pipelines = new WeakMap<ClientBase, Pipeline>();
let made = 0;

/** Sends several statements over one connection in one round trip. It lasts as long as the connection. */
export class Pipeline {
  /** The comment that its statements begin with, by which they are found among the server's activity. */
  readonly tag = `${PREFIX} ${++made} */`;
  /** Whether the server's session is this connection's alone, and so can keep prepared statements. */
  direct: boolean | undefined;
  private readonly frequent = new Map<string, { name: string; uses: number }>();
  private readonly prepared = new Set<string>();

  private constructor(private readonly client: ClientBase) {}

  static of(client: ClientBase): Pipeline {
    const pipeline = pipelines.get(client) ?? new Pipeline(client);
    pipelines.set(client, pipeline);
    return pipeline;
  }

  /** Adds the rows of each statement to `answers` as it completes. The server skips all that follow one that fails. */
  send(queries: readonly Query[], schema: string, answers: Row[][]): Promise<void> {
    const { client } = this;
    const messages = queries.map(([statement, values = []]) => {
      const text = typeof statement === 'string' ? statement : statement(schema);
      return { text, values: values.map(asText), name: FREQUENT.has(statement) ? this.nameFor(text) : '' };
    });
    const parsed = new Set<string>();
    const submit = (wire: Wire): void => {
      wire.stream.cork();
      for (const { text, values, name } of messages) {
        if (!this.prepared.has(name) && !parsed.has(name)) {
          // An exchange that failed may or may not have got as far as preparing it.
          if (name && parsed.add(name)) wire.close({ type: 'S', name });
          wire.parse({ name, text: `${this.tag} ${text}` });
        }
        wire.bind({ statement: name, values });
        wire.describe({ type: 'P' });
        wire.execute();
      }
      wire.sync();
      wire.stream.uncork();
    };
    return new Promise((resolve, reject) => {
      const callback = (error: unknown): void => {
        if (error) reject(error);
        else {
          for (const name of parsed) this.prepared.add(name);
          resolve();
        }
      };
      // One of the driver's own queries, so that it queues, fails and is traced like any other.
      const { Query } = client.constructor as unknown as { Query: typeof DriverQuery };
      const query = new Query(messages.at(-1)?.text ?? '');
      // The driver's own time limit can be raised for one query, but not turned off.
      const { query_timeout: limit } = (client as { connectionParameters?: ClientConfig }).connectionParameters ?? {};
      client.query(
        Object.assign(query, collectInto(answers), { submit, callback, query_timeout: limit && LONGEST_MS }),
      );
    });
  }

  /** The name to prepare a statement under, or none. */
  private nameFor(text: string): string {
    const { frequent } = this;
    if (this.direct && !frequent.has(text) && frequent.size < MOST_PREPARED) {
      frequent.set(text, { name: `stowdb ${nanoid(10)}`, uses: 0 });
    }
    const known = frequent.get(text);
    return known && ++known.uses > PREPARE_AFTER ? known.name : '';
  }
}

/** What the driver calls for each message of the answer. */
function collectInto(answers: Row[][]): object {
  let columns: { name: string }[] = [];
  let rows: Row[] = [];
  return {
    handleRowDescription({ fields }: { fields: typeof columns }): void {
      columns = fields;
    },
    handleDataRow({ fields }: { fields: (string | null)[] }): void {
      const row: Row = {};
      for (const [i, { name }] of columns.entries()) row[name] = fields[i] as string | null;
      rows.push(row);
    },
    handleCommandComplete(): void {
      answers.push(rows);
      rows = [];
    },
  };
}
