/** CI tries every case. By default a fifth of them is tried, which keeps the whole suite short. */
export function caseCount(thoroughCount) {
  return Deno.env.get("THOROUGH_TESTS") ? thoroughCount : Math.ceil(thoroughCount / 5);
}
