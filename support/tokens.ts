export const TOKEN_NEEDED =
  "This needs the token, as Authorization: Bearer TOKEN. Tidemark's own commands take it from TIDEMARK_TOKEN.";

/** Whether an `Authorization` header has one of the tokens: as a bearer's, or as the password of any user. */
export function bearsToken(authorization: string | null | undefined, tokens: readonly string[]): boolean {
  const [, scheme = "", credentials = ""] = /^(\w+) +(\S+)$/.exec(authorization ?? "") ?? [];
  const given = /^basic$/i.test(scheme) ? passwordIn(credentials) : /^bearer$/i.test(scheme) ? credentials : "";
  return isToken(given, tokens);
}

/** Its time depends on the lengths alone, and not on how much of a token was guessed or which one it is. */
export function isToken(given: string, tokens: readonly string[]): boolean {
  let matches = 0;
  for (const token of tokens) {
    let difference = given.length ^ token.length;
    for (let at = 0; at < given.length; at++) difference |= given.charCodeAt(at) ^ token.charCodeAt(at % token.length);
    matches |= Number(difference === 0);
  }
  return given !== "" && matches === 1;
}

function passwordIn(base64: string): string {
  try {
    return atob(base64).replace(/^[^:]*:?/, "");
  } catch {
    return "";
  }
}
