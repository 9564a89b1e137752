/** CI tries every case and runs every test. By default the slowest tests are skipped, which keeps the suite short. */
export const IS_THOROUGH = Boolean(Deno.env.get("THOROUGH_TESTS"));

/** By default a fifth of the cases is tried. */
export function caseCount(thoroughCount) {
  return IS_THOROUGH ? thoroughCount : Math.ceil(thoroughCount / 5);
}
