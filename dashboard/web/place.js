// @ts-check
/** Everything that a viewer has chosen lives in the URL. */
export const chosen = new URLSearchParams(location.search);

/** @param {Record<string, string | undefined>} changes An empty value removes the choice. */
export function linkTo(changes) {
  const next = new URLSearchParams(chosen);
  for (const [name, value] of Object.entries(changes)) {
    if (value) next.set(name, value);
    else next.delete(name);
  }
  return `?${next}`;
}

/** @param {number} fromMs @param {number} toMs */
export function linkToSpan(fromMs, toMs) {
  return linkTo({ range: "", from: new Date(fromMs).toISOString(), to: new Date(toMs).toISOString() });
}

/** The server's answer was a refusal, as against none. */
export class Refused extends Error {}

/** @template Answer @param {string} path @returns {Promise<Answer>} */
export async function ask(path) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(10_000) });
  // The token has been changed, and the page itself has the form.
  if (response.status === 401) location.reload();
  const answer = await response.json();
  if (!response.ok) throw new Refused(answer.error);
  return answer;
}
