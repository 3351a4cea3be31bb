import { EditorState } from '@codemirror/state';
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Subject } from '../collection';
import { Editor, json5 } from '../editor/editor';
import { number } from '../format';
import { Alert, Empty, Progress } from '../parts/notices';
import { useAnswer } from '../use-answer';
import { go } from '../view';
import { Panel } from './panel';
import { textOf } from './text';

/** One whole result of a pipeline, which is no stored document and so cannot be edited. */
export function ResultPanel({ subject: { summary, search, revision }, at }: { subject: Subject; at: number }): VNode {
  const answer = useAnswer('result', { collection: summary.name, search, at }, revision);
  const doc = answer.busy ? undefined : answer.value;
  const text = useMemo(() => doc && textOf(doc), [doc]);
  return (
    <Panel title={`Result ${number(at + 1)}`} onClose={() => go({ open: undefined })}>
      <Progress answer={answer} />
      <Alert problem={answer.problem} />
      {doc === null && <Empty title="The pipeline has fewer results than that" />}
      {text && <Editor key={text} label="Result" initial={text} extensions={[json5, EditorState.readOnly.of(true)]} />}
    </Panel>
  );
}
