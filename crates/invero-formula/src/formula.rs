//! Parsed text.

use crate::error::Error;
use crate::names::Names;
use crate::parse::{self, Word};
use crate::term::{Item, Term};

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
