/** Not a dependency, or Deno would download it for everyone who runs a clone. */
export const COMPILER = "typescript@5.9.3";
