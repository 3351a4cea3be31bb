import { Readable } from 'node:stream';
import { Decrypter, Encrypter } from 'age-encryption';
import { messageOf, StowError, show } from '../../errors';

const toWeb = (bytes: AsyncIterable<Buffer>): ReadableStream<Uint8Array> =>
  Readable.toWeb(Readable.from(bytes, { objectMode: false })) as ReadableStream<Uint8Array>;

async function* fromWeb(stream: ReadableStream<Uint8Array>): AsyncGenerator<Buffer> {
  for await (const { buffer, byteOffset, length } of stream) yield Buffer.from(buffer, byteOffset, length);
}

/** Checks the recipients at once, before anything is sent. */
export async function encrypt(
  plain: AsyncIterable<Buffer>,
  recipients: readonly string[],
): Promise<AsyncIterable<Buffer>> {
  const encrypter = new Encrypter();
  for (const recipient of recipients) {
    try {
      encrypter.addRecipient(recipient);
    } catch (error) {
      throw new StowError('INVALID_OPTION', `${show(recipient)} is not an age public key: ${messageOf(error)}.`);
    }
  }
  return fromWeb(await encrypter.encrypt(toWeb(plain)));
}

/** `identity` is a secret key, or the text of a key file. The library's errors can quote it, so they are not passed on. */
export async function* decrypt(
  sealed: AsyncIterable<Buffer>,
  identity: string | undefined,
  key: string,
): AsyncGenerator<Buffer> {
  const refuse = (problem: string): StowError =>
    new StowError('BACKUP', `The backup ${key} is encrypted, and ${problem}.`);
  if (!identity) throw refuse('there is no key to open it with. Set backupIdentity or $STOWDB_IDENTITY');
  const decrypter = new Decrypter();
  try {
    for (const secret of identity.match(/AGE-SECRET-KEY-[\w-]+/gi) ?? ['']) decrypter.addIdentity(secret);
  } catch {
    throw refuse('the identity is not an age secret key, which begins with AGE-SECRET-KEY-');
  }
  const plain = await decrypter.decrypt(toWeb(sealed)).catch((error) => {
    throw /no identity matched/.test(messageOf(error))
      ? refuse('the identity is not that of any of its recipients')
      : error;
  });
  yield* fromWeb(plain);
}
