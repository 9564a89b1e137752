export const DECIMAL_MARKS = ["point", "comma"] as const;
export type DecimalMark = typeof DECIMAL_MARKS[number];

const MAX_CHARS = 64;
const groupedBy = (separator: string, mark: string) =>
  new RegExp(
    `^[-+]?(?:\\d+|[1-9]\\d{0,2}(?:[${separator} '’]\\d{3})+|[1-9]\\d?(?:[${separator}]\\d\\d)+[${separator}]\\d{3}|(?=[${mark}]\\d))(?:[${mark}]\\d*)?(?:e[-+]?\\d+)?$`,
    "i",
  );
const FORMS = { point: groupedBy(",", "."), comma: groupedBy(".", ",") };

/** What text means as a number with either decimal mark, where it is one. A currency's sign and brackets for a minus are read. */
export function readingsOfNumber(written: string): Partial<Record<DecimalMark, number>> {
  if (written.length > MAX_CHARS) return {};
  const text = written.replace(/\s+/g, " ").replace(/ ?\p{Sc} ?/u, "").replace("\u2212", "-").trim().replace(
    /^\((.*)\)$/,
    "-$1",
  );
  const valueWith = (mark: string) => Number(text.replace(mark === "." ? /[, '’]/g : /[. '’]/g, "").replace(",", "."));
  return {
    point: FORMS.point.test(text) ? valueWith(".") : undefined,
    comma: FORMS.comma.test(text) ? valueWith(",") : undefined,
  };
}
