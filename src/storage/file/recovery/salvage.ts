import { copyFields } from '../../../document/copy';
import { idMaker } from '../../../document/ids';
import { type Doc, equal, type Fields } from '../../../document/json';
import type { Key, Shape } from '../../../document/shape';
import { messageOf, show, showSome } from '../../../errors';
import { type Fragment, salvagePieces } from '../../../format/fragments';
import { serialize } from '../../../format/writer';
import type { Steps } from '../../../steps';
import { furthest, type Sequence } from '../../../table/sequence';
import { Table } from '../../../table/table';
import type { Contents, Meta } from '../../../table/view';
import { replay } from '../../changes';
import type { Host, Repair } from '../../storage';
import { type Checkpoint, metaOf } from '../journal/bodies';
import { Checksum, JsonFile } from '../json-file';
import type { Names } from '../names';
import { emptyHistory, endsAhead, type History, historyOf, readHistories } from './history';
import { changesOf } from './load';

type Salvage = Contents & Omit<Repair, 'kept'>;

/** Puts together the most complete state that a damaged collection's file, `.bak` and journals allow. */
export function* salvage(host: Host, names: Names, heartbeat: () => void): Steps<Salvage> {
  const histories = readHistories(names);
  const file = yield* JsonFile.checksum(names);
  const history = historyOf(histories, file.sum) ?? emptyHistory();
  const checkpoint = history.current.find(({ sum }) => sum === file.sum);
  const result = yield* new Salvager(host, names, history, checkpoint, heartbeat).run();
  for (const other of histories.filter((each) => each !== history && endsAhead(each))) {
    const journals = other.journals.map(({ path }) => path).join(' and ');
    result.lost.push(`The commits in ${journals} do not belong with the file, and were left out.`);
  }
  return result;
}

/** How far the ids had got, by whatever is readable in the journals. */
export function salvageSequence(names: Names): Sequence | undefined {
  const { checkpoints, commits } = readHistories(names).at(-1) ?? emptyHistory();
  const said = [...checkpoints.map(({ meta }) => meta), ...commits.flatMap(changesOf)];
  return said.map(({ sequence }) => sequence).reduce(furthest, undefined);
}

class Salvager {
  private readonly notes: string[] = [];
  private readonly lost: string[] = [];
  private readonly meta: Meta | undefined;
  private readonly shape: Shape;
  /** Whether the hash of any document shows that stowdb wrote it. */
  private anyIntact = false;

  /** `checkpoint` is the file's own, if the file is whole. */
  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly history: History,
    private readonly checkpoint: Checkpoint | undefined,
    private readonly heartbeat: () => void,
  ) {
    this.meta = metaOf(checkpoint ?? history.base ?? history.checkpoints.at(-1));
    this.shape = host.replica.newTable(this.meta).shape;
  }

  *run(): Steps<Salvage> {
    const { history, checkpoint, names, notes, lost } = this;
    const { table: found, fragments } = yield* this.read(names.file, notes);
    const seq = (checkpoint ?? history.base)?.upTo ?? 0;
    const damaged = !checkpoint && (fragments.length > 0 || found.size < (history.base?.count ?? 0));
    const start = damaged ? yield* this.complete(found, fragments, seq) : found;
    const table = this.advance(start, seq, Infinity);
    if (!checkpoint && !damaged && endsAhead(history)) {
      notes.push(`${names.file} is not the file that the journal expects. Its last commits were replayed over it.`);
    }
    if (!this.meta) {
      const advice =
        'If your program has migrations, say how many have run with "stowdb commit <name> --migrations <n>"';
      notes.push(`No journal had the collection's indexes or its count of migrations. ${advice}.`);
    }
    if (history.missing > seq)
      lost.push(`The journal before ${history.journals[0]?.path} is missing. Any writes there are lost.`);
    for (const gap of history.gaps)
      (gap.seq > seq ? lost : notes).push(
        `${gap.problem}.${gap.seq > seq ? ' Any writes there are lost.' : ' The file already had that part.'}`,
      );
    // A migration may be in what could not be read, and its results in what could.
    const hasGap = history.missing > seq || history.gaps.some((gap) => gap.seq > seq);
    // The file may be one that was announced, with contents that had been put in the collection's place.
    const mayBeReplaced = !checkpoint && history.current.some((each) => each !== history.base && each.from);
    table.unsure ||= this.meta ? hasGap || mayBeReplaced : this.anyIntact;
    return { ...table.contents, notes, lost };
  }

  /** Replays the commits between two numbers. */
  private advance(table: Table, after: number, before: number): Table {
    const commits = this.history.commits.filter(({ seq }) => seq > after && seq < before);
    return commits.reduce((state, record) => replay(state, changesOf(record)), table);
  }

  private *read(path: string, notes: string[]): Steps<{ sum: string; table: Table; fragments: Fragment[] }> {
    const { shape } = this;
    const { pk, hk } = shape.fields;
    const table = new Table(shape, this.meta?.indexes ?? [], this.meta);
    const fragments: Fragment[] = [];
    const proves = (value: Fields): boolean => hk !== '' && value[hk] === shape.hashOf(value) && (!pk || pk in value);
    const jsonFile = yield* JsonFile.open(this.names, path);
    try {
      for (const piece of salvagePieces(jsonFile.chunks(), proves)) {
        this.heartbeat();
        if ('reason' in piece) fragments.push(piece);
        else this.take(table, piece, fragments, (note) => notes.push(`${path}, line ${piece.line}: ${note}.`));
      }
    } finally {
      jsonFile.close();
    }
    return { sum: jsonFile.sum, table, fragments };
  }

  private take(
    table: Table,
    { line, value }: { line: number; value: Fields },
    fragments: Fragment[],
    note: (text: string) => void,
  ): void {
    const { shape } = this;
    const { pk, hk } = shape.fields;
    const adopt = (fields: object): Doc => {
      const doc = copyFields(fields);
      shape.adopt(
        doc,
        idMaker(this.host.settings.pkEntropy, (id) => table.get(id) !== undefined),
      );
      return doc;
    };
    try {
      let doc = adopt(value);
      const twin = table.get(shape.keyOf(doc));
      if (twin && equal(shape.content(twin), shape.content(doc))) {
        note(`a second copy of ${show(doc[pk])} was dropped`);
        return;
      }
      if (twin) {
        doc = adopt({ ...value, [pk]: undefined });
        note(`the id ${show(twin[pk])} was already used, so this document now has the id ${show(doc[pk])}`);
      }
      this.anyIntact ||= hk !== '' && value[hk] === doc[hk];
      if (hk && value[hk] !== undefined && value[hk] !== doc[hk])
        note('the content does not match its hash. It was kept as found');
      table.apply({ put: [doc] });
    } catch (error) {
      fragments.push({ line, reason: messageOf(error).replace(/\.$/, ''), text: JSON.stringify(value) });
    }
  }

  /** Fills the holes in the file from the `.bak` and the commits since. What the file has readable wins. */
  private *complete(found: Table, fragments: Fragment[], seq: number): Steps<Table> {
    const { history, names, shape, notes, lost } = this;
    const bak = yield* this.read(names.bak, []);
    const since =
      history.checkpoints.findLast((checkpoint) => checkpoint.sum === bak.sum && checkpoint.upTo <= seq)?.upTo ?? 0;
    const older = this.advance(bak.table, since, seq + 1);
    const checksum = new Checksum();
    for (const bytes of serialize(older.all(), history.base?.format ?? 'json')) checksum.add(bytes);
    const exact = checksum.sum === history.base?.sum;

    const { pk } = shape.fields;
    // Without keys two versions cannot be matched up, so it is one source or the other.
    const usable = pk || exact || found.size === 0;
    const recovered = usable ? older.all().filter((doc) => !found.get(shape.keyOf(doc))) : [];
    const table = usable ? older : found;
    if (pk) table.apply({ put: found.all() });
    if (recovered.length > 0) {
      const ids = pk ? `: ${showSome(recovered.map((doc) => show(shape.keyOf(doc))))}` : '';
      const doubt = exact ? 'exactly as last saved' : 'which may be out of date, or deleted since';
      notes.push(`Recovered ${recovered.length} from the .bak and the journal, ${doubt}${ids}.`);
    }
    for (const { line, reason, text } of fragments) {
      const id = idIn(text, pk);
      const covered =
        exact && (id === undefined ? !text.includes('{') || recovered.length > 0 : older.get(id) !== undefined);
      (covered ? notes : lost).push(
        `${names.file}, line ${line}${id === undefined ? '' : ` (id ${show(id)})`} is unreadable: ${reason}. It begins ${show(text)}.`,
      );
    }
    const short = (history.base?.count ?? 0) - table.size;
    if (short > 0)
      lost.push(`${short} of the ${history.base?.count} documents that the file held could not be found anywhere.`);
    else if (!exact && fragments.length === 0)
      lost.push('Changes made between the .bak and the damaged file may be missing.');
    // The `.bak` may be from before a migration, or from before a restore that took one back.
    table.unsure ||= !exact && recovered.length > 0;
    return table;
  }
}

/** The last thing in a fragment that looks like the key. */
function idIn(text: string, pk: string): Key | undefined {
  const label = `${JSON.stringify(pk)}:`;
  const at = text.lastIndexOf(label);
  const value = pk && at >= 0 ? /^\s*("[^"\\\p{Cc}]*"|-?(0|[1-9]\d*))/u.exec(text.slice(at + label.length)) : null;
  return value ? JSON.parse(value[0]) : undefined;
}
