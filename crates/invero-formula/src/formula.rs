//! Parsed text.

use crate::error::{Error, Fault};
use crate::names::Names;
use crate::parse::{self, Word};
use crate::term::{Item, Term};

/// The most numbers, names and operations of a formula, once others have been put into it.
const MOST_ITEMS: usize = 200_000;

/// A formula that has been parsed. Its names have no meaning yet.
#[derive(Clone, Debug)]
pub struct Formula {
    text: String,
    /// An input is an index into `words`.
    items: Vec<Item<usize>>,
    words: Vec<Word>,
}

impl Formula {
    /// Parses up to 20,000 characters, nested up to 100 deep.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let (items, words) = parse::parse(text)?;
        Ok(Self { text: text.to_owned(), items, words })
    }

    /// The text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether `name` stands in it.
    pub fn mentions(&self, name: &str) -> bool {
        self.words.iter().any(|word| word.name == name)
    }

    /// The formula in which each name that has a `definition` stands for that formula, as if in brackets. The names of a
    /// definition are not replaced in turn. The text stays, so an error within a definition points at its name.
    ///
    /// # Errors
    /// If that makes more than 200,000 numbers, names and operations.
    pub fn substituted<'a>(&self, definition: impl Fn(&str) -> Option<&'a Self>) -> Result<Self, Error> {
        let mut whole = Self { text: self.text.clone(), items: Vec::new(), words: Vec::new() };
        for &item in &self.items {
            let Item::Input(index) = item else {
                whole.items.push(item);
                continue;
            };
            let Word { name, position } = &self.words[index];
            let itself = [item];
            let (items, words) =
                definition(name).map_or((&itself[..], &self.words), |own| (&own.items, &own.words));
            for &item in items {
                whole.items.push(match item {
                    Item::Input(index) => {
                        whole.words.push(Word { name: words[index].name.clone(), position: *position });
                        Item::Input(whole.words.len() - 1)
                    }
                    other => other,
                });
            }
            if whole.items.len() > MOST_ITEMS {
                let fault = Fault::Syntax(format!("with `{name}` written out, the formula is too long"));
                return Err(Error { text: whole.text, position: *position, fault });
            }
        }
        Ok(whole)
    }

    /// The formula with each name replaced by its meaning.
    ///
    /// # Errors
    /// At the first name that the table lacks or forbids.
    pub fn bind<T: Copy>(&self, names: &Names<T>) -> Result<Term<T>, Error> {
        let bound = |item: &Item<usize>| match *item {
            Item::Number(value) => Ok(Item::Number(value)),
            Item::Unary(operator) => Ok(Item::Unary(operator)),
            Item::Binary(operator) => Ok(Item::Binary(operator)),
            Item::Input(index) => {
                let Word { name, position } = &self.words[index];
                names.look_up(name).map_err(|fault| Error {
                    text: self.text.clone(),
                    position: *position,
                    fault,
                })
            }
        };
        self.items.iter().map(bound).collect::<Result<_, _>>().map(Term)
    }
}
