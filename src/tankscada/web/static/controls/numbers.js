// Numbers as people type them, with a point or a comma.

const PLAIN = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const GROUPED = /^(?<whole>[+-]?[1-9]\d{0,2}(?<between>[.,' ])\d{3}(\k<between>\d{3})*)((?<mark>[.,])(?<part>\d*))?$/;

/** What the text can mean, smallest first: nothing, one number, or two as for "1,500". */
export function readNumber(text) {
  const typed = text.trim().replace(/\s/g, " ").replace("−", "-").replaceAll("’", "'");
  const meanings = [];
  if (PLAIN.test(typed)) meanings.push(Number(typed.replace(",", ".")));
  const grouped = GROUPED.exec(typed)?.groups;
  if (grouped && grouped.mark !== grouped.between) {
    meanings.push(Number(`${grouped.whole.replaceAll(grouped.between, "")}.${grouped.part ?? ""}`));
  }
  return meanings.filter(Number.isFinite);
}

/** With no more digits than an operator can use. */
export const tidy = (number) => String(Number(number.toPrecision(6)));
