//! The counted lists that a survey's file is made of.

use std::collections::VecDeque;

use crate::Result;
use crate::error::malformed;
use crate::table::plain_number;

/// A line with more than comments.
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
    /// The comments between the row before and this one, as words.
    pub comments: Vec<Vec<String>>,
}

impl Row {
    /// The number in a column, which may be NaN.
    pub fn number(&self, column: usize) -> Result<f64> {
        let Some(cell) = self.cells.get(column) else {
            malformed!(
                "line {} has {} numbers, but needs {} or more",
                self.line,
                self.cells.len(),
                column + 1
            )
        };
        match plain_number(cell) {
            Some(number) => Ok(number),
            None => malformed!("line {}: {cell:?} is not a number", self.line),
        }
    }

    /// The count that it gives, if it is one whole number, with at most some words after that.
    fn count(&self) -> Option<usize> {
        let is_alone = self.cells.get(1).is_none_or(|cell| plain_number(cell).is_none());
        let count = plain_number(&self.cells[0]).filter(|count| count.fract() == 0.0 && *count >= 0.0)?;
        is_alone.then_some(count as usize)
    }
}

/// Blanks or semicolons part the cells. Commas do too, unless those are there and make them decimal marks.
fn cells(text: &str) -> Vec<String> {
    let text = text.trim().trim_end_matches([',', ';']);
    let has_other = text.contains(|c: char| c == ';' || c.is_whitespace()) && !text.contains(", ");
    let cells = text.split(|c: char| c.is_whitespace() || c == ';' || c == ',' && !has_other);
    cells.map(|cell| cell.trim_matches('"')).filter(|cell| !cell.is_empty()).map(str::to_owned).collect()
}

/// The rows that are left to read.
pub(super) struct Lists(VecDeque<Row>);

impl Lists {
    pub fn new(text: &str) -> Self {
        let mut rows = VecDeque::new();
        let mut comments = Vec::new();
        for (index, line) in text.lines().enumerate() {
            let (content, comment) = line.split_once('#').unwrap_or((line, ""));
            let own = cells(content);
            // A title, or a header that has lost its mark, is a comment too.
            if own.iter().all(|cell| plain_number(cell).is_none()) {
                comments.push(own);
            } else {
                rows.push_back(Row { line: index + 1, cells: own, comments: std::mem::take(&mut comments) });
            }
            comments.push(cells(&comment.replace(['#', ','], " ")));
        }
        Self(rows)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Drops the lines of a title, up to the first count.
    pub fn skip_title(&mut self) {
        while self.0.front().is_some_and(|row| plain_number(&row.cells[0]).is_none()) {
            self.0.pop_front();
        }
    }

    /// The next list, which is one of `things`.
    pub fn next(&mut self, things: &str) -> Result<Vec<Row>> {
        let Some(head) = self.0.pop_front() else {
            malformed!("the file ends before the number of {things}")
        };
        let Some(count) = head.count() else {
            malformed!("line {} should give the number of {things}, and nothing else", head.line)
        };
        // A list of single numbers, such as positions along a level line, is taken by its count.
        let is_single = self.0.front().is_some_and(|row| row.cells.len() == 1);
        let found = match is_single {
            true => count.min(self.0.len()),
            false => self.0.iter().take_while(|row| row.count().is_none()).count(),
        };
        if found != count {
            malformed!("line {} announces {count} {things}, but {found} follow", head.line);
        }
        Ok(self.0.drain(..count).collect())
    }
}
