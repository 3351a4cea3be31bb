import { type Doc, isArray, type Json } from './json';

/** How to write objects that have these fields in this order. */
interface Layout {
  fields: string[];
  sorted: { field: string; label: string }[];
}

/** Documents of a collection mostly share their fields, so the sorted order is kept, by first field. */
const layouts = new Map<string, Layout>();
const NEEDS_ESCAPE = /[^ !#-[\]-\ud7ff\ue000-\uffff]/;
const LONG = 4096;
const NOTHING: readonly string[] = [];

function quote(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

function layoutOf(fields: string[]): Layout {
  const first = fields[0] ?? '';
  const known = layouts.get(first);
  if (known?.fields.length === fields.length && known.fields.every((field, i) => field === fields[i])) return known;
  const layout = { fields, sorted: fields.toSorted().map((field) => ({ field, label: `${quote(field)}:` })) };
  if (layouts.size >= 256) layouts.clear();
  if (fields.length <= 64) layouts.set(first, layout);
  return layout;
}

function slicesOf(items: readonly Json[]): string[] {
  const slices: string[] = [];
  for (let at = 0; at < items.length; at += LONG)
    slices.push(
      items
        .slice(at, at + LONG)
        .map(canonicalValue)
        .join(),
    );
  return slices;
}

function canonicalValue(value: Json): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value !== 'object' || value === null) return `${value}`;
  if (!isArray(value)) return canonical(value, NOTHING);
  // Until it is read, a string that was built by adding holds each part, at several times its size.
  if (value.length > LONG) return `[${slicesOf(value).join()}]`;
  let text = '[';
  for (let i = 0; i < value.length; i++) text += (i > 0 ? ',' : '') + canonicalValue(value[i] as Json);
  return `${text}]`;
}

/** The RFC 8785 form of a document without the named top-level fields. */
export function canonical(doc: Doc, without: readonly string[]): string {
  let text = '{';
  let comma = '';
  for (const { field, label } of layoutOf(Object.keys(doc)).sorted) {
    if (without.includes(field)) continue;
    text += comma + label + canonicalValue(doc[field] as Json);
    comma = ',';
  }
  return `${text}}`;
}
