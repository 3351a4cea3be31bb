/**
 * What hosts tell each other in notifications. Released hosts read a message as a key, a writer, perhaps a schema and
 * perhaps the word "lock", so all else is part of the writer.
 */
export interface Message {
  /** Stands for the collection's name. */
  key: string;
  /** The handle that sends it. */
  writer: string;
  /** The number of the commit, or 0 if that is not said. */
  seq: number;
  /** A restore sets the numbers back, so this is the table that they count in: see `checkState`. */
  file: string | undefined;
  /** Stands for the schema. A host of format 1 does not say. */
  label: string | undefined;
  /** Whether it tells of a transaction that holds the lock, and not of a commit. */
  locked: boolean;
}

const MESSAGE = /^(\d+) ([^ @.]+)(?:\.(\d+)\.(\d+))?(?:@(\d+))?( lock)?$/;
/** A notification holds 8,000 bytes, and a message takes up to 80. */
const MOST_LINES = 100;

export function encodeMessage({ key, writer, seq, file = '0', label, locked }: Message): string {
  return `${key} ${writer}.${seq}.${file}@${label}${locked ? ' lock' : ''}`;
}

/** Released hosts cannot read several messages in one notification. An empty one makes them look at everything. */
export function joinMessages(messages: readonly string[]): string[] {
  const notifications = [''];
  for (let i = 0; i < messages.length; i += MOST_LINES)
    notifications.push(messages.slice(i, i + MOST_LINES).join('\n'));
  return notifications;
}

/** Anyone can send a notification, so what is not a message is passed over. */
export function messagesIn(notification: string): Message[] {
  const messages: Message[] = [];
  for (const line of notification.split('\n')) {
    const parts = MESSAGE.exec(line);
    if (!parts) continue;
    messages.push({
      key: parts[1] as string,
      writer: parts[2] as string,
      seq: Number(parts[3] ?? 0),
      file: parts[4],
      label: parts[5],
      locked: parts[6] !== undefined,
    });
  }
  return messages;
}
