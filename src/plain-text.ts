/** Text from packets and files, with `?` for whatever a terminal would obey, or a reader of lines would split at. */
export function plainText(text: string): string {
  return text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?');
}
