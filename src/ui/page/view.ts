import { useEffect, useState } from 'preact/hooks';

/** All that the page shows is decided by this. It is kept after the `#` of the address, which no request includes. */
export interface View {
  token?: string;
  collection?: string;
  tab?: 'charts' | 'care';
  /** Left out for a filter. */
  mode?: 'text' | 'pipeline';
  /** As it was typed. */
  query?: string;
  sort?: string;
  order?: 'down';
  page?: string;
  /** The key of the open document as JSON, or `new`. With a pipeline, it is the position of a result. */
  open?: string;
  /** What is drawn: a field, or a pipeline's `y` by its `x`. */
  field?: string;
  x?: string;
  y?: string;
  draw?: 'line';
}

export const currentView = (): View => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** The address of the current view with these changes. */
export function hrefWith(changes: View): string {
  const parts = Object.entries({ ...currentView(), ...changes }).filter(([, value]) => value);
  return `#${new URLSearchParams(parts as string[][])}`;
}

/** The address of a collection, with nothing left of the current view. */
export function hrefOf(collection: string, more: View = {}): string {
  return `#${new URLSearchParams({ token: currentView().token ?? '', collection, ...more })}`;
}

export function go(changes: View): void {
  location.hash = hrefWith(changes);
}

export function useView(): View {
  const [view, setView] = useState(currentView);
  useEffect(() => {
    const follow = (): void => setView(currentView());
    follow();
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return view;
}
