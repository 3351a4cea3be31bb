import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';

const SHOWN_MS = 6000;

interface Message {
  text: string;
  href?: string;
}

let show: ((message: Message) => void) | undefined;

/** Says that something has been done, perhaps with a link to it. */
export const toast = (text: string, href?: string): void => show?.({ text, href });

export function Toasts(): VNode {
  const [message, setMessage] = useState<Message | undefined>(undefined);
  show = setMessage;
  useEffect(() => {
    const timer = setTimeout(() => setMessage(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [message]);
  return (
    <div class="toasts" role="status">
      {message && (
        <p>
          {message.text} {message.href && <a href={message.href}>Open it</a>}
        </p>
      )}
    </div>
  );
}
