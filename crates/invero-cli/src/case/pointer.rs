//! Finds the line of a case file that an error message speaks of.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

/// Of the strings below `value`, the first that `message` quotes: its place in that, and in the file.
fn quoted(value: &toml::Spanned<DeValue<'_>>, message: &str) -> Option<(usize, Range<usize>)> {
    match value.get_ref() {
        DeValue::String(text) => {
            let place = message.find(&format!("{text:?}")).or(message.find(&format!("\n    {text}\n")));
            place.map(|place| (place, value.span()))
        }
        DeValue::Array(items) => {
            items.iter().filter_map(|item| quoted(item, message)).min_by_key(|own| own.0)
        }
        DeValue::Table(table) => {
            table.values().filter_map(|item| quoted(item, message)).min_by_key(|own| own.0)
        }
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
            (table, found) =
                (value.get_ref().as_table(), Some(quoted(value, message).map_or(key.span(), |own| own.1)));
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
