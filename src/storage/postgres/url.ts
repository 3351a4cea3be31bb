import { URL } from 'node:url';

/** The parameters in whose values an "@" is at home, as in Azure's user names. */
const TAKES_AT = /^(user|password|options|host|(fallback_)?application_name|ssl(cert|key|rootcert|password))=/;

/**
 * Whether an "@" comes after the host. That is what a password with an unescaped "/", "?" or "#" looks like, and part
 * of it would be taken for the host or the database, sent there, and shown in errors.
 */
export function isAmbiguous(url: string): boolean {
  const [, path = '', query = '', fragment = ''] = /^\w+:\/\/[^/?#]*([^?#]*)\??([^#]*)(.*)$/s.exec(url) ?? [];
  return [path, fragment, ...query.split('&').filter((part) => !TAKES_AT.test(part))].some((part) =>
    part.includes('@'),
  );
}

/** A URL without its user, password and parameters. */
export function publicUrl(url: string): string {
  const usable = url.replace('@/', '@localhost/');
  if (isAmbiguous(url) || !URL.canParse(usable)) return 'postgres://';
  const { protocol, host, pathname } = new URL(usable);
  return `${protocol}//${host}${pathname}`;
}
