import { type Doc, isArray, isObject, type Json, own } from '../../document/json';
import { show } from '../../errors';
import { invalidQuery } from '../given';
import { flag } from '../options';
import { parsePath } from '../path';
import { fieldPath } from './fields';
import { namedIn } from './operator';
import { withValue } from './reshape';
import type { MakeStage } from './source';

export const unwind: MakeStage = (given, _, name) => {
  const names = 'path includeArrayIndex? preserveNullAndEmptyArrays?';
  const options = namedIn(typeof given === 'string' ? { path: given } : given, name, names);
  if (typeof options.path !== 'string' || !/^\$[^$]/.test(options.path)) {
    throw invalidQuery(`$unwind needs a path such as '$items', not ${show(options.path)}.`);
  }
  const path = parsePath(options.path.slice(1));
  const counter = options.includeArrayIndex === undefined ? undefined : fieldPath(options.includeArrayIndex, name);
  const preserve = flag(options.preserveNullAndEmptyArrays, 'preserveNullAndEmptyArrays');
  const numbered = (doc: Doc, position: number | null): Doc => (counter ? withValue(doc, counter, position) : doc);
  return {
    each: (emit) => (doc) => {
      const value = path.reduce((at: Json | undefined, part) => (isObject(at) ? own(at, part) : undefined), doc);
      if (!isArray(value)) return (!preserve && (value === undefined || value === null)) || emit(numbered(doc, null));
      if (value.length === 0) return !preserve || emit(numbered(withValue(doc, path, undefined), null));
      return value.every((item, position) => emit(numbered(withValue(doc, path, item), position)));
    },
  };
};
