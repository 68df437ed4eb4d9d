//! Finds the line of a case file that an error message speaks of.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

/// The place of a string below `value` that `message` quotes.
fn quoted(value: &toml::Spanned<DeValue<'_>>, message: &str) -> Option<Range<usize>> {
    match value.get_ref() {
        DeValue::String(text) => (message.contains(&format!("{text:?}"))
            || message.contains(&format!("\n    {text}\n")))
        .then(|| value.span()),
        DeValue::Array(items) => items.iter().find_map(|item| quoted(item, message)),
        DeValue::Table(table) => table.values().find_map(|item| quoted(item, message)),
        _ => None,
    }
}

/// The line of the deepest key that `message` names, as its number and its text. Messages name a table
/// first and then its keys, as in "prior: delta must be positive". The keys in `replaced` are passed over.
pub fn find<'a>(text: &'a str, message: &str, replaced: &[String]) -> Option<(usize, &'a str)> {
    let document = DeTable::parse(text).ok()?;
    let (mut table, mut path, mut found) = (Some(document.get_ref()), Vec::new(), None);
    for word in message.lines().next()?.split(|c: char| !c.is_alphanumeric() && c != '_') {
        if let Some((key, value)) =
            table.and_then(|table| table.iter().find(|entry| entry.0.get_ref() == word))
        {
            path.push(word);
            (table, found) = (value.get_ref().as_table(), Some(quoted(value, message).unwrap_or(key.span())));
        }
    }
    let is_replaced = |assignment: &String| {
        assignment
            .split('=')
            .next()
            .unwrap_or_default()
            .split('.')
            .zip(&path)
            .all(|(own, other)| own.trim() == *other)
    };
    let start = found.filter(|_| !replaced.iter().any(is_replaced))?.start;
    let line = text[..start].matches('\n').count();
    Some((line + 1, text.lines().nth(line)?))
}
