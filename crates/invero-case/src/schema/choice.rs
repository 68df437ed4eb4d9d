//! Keys that take one of a few words.

/// Declares an enum that a case file spells in lower case with hyphens. The first variant is its default.
macro_rules! choice {
    ($name:ident: $first:ident $(, $rest:ident)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize, serde::Serialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum $name {
            #[default]
            $first,
            $($rest),*
        }
    };
}
pub(super) use choice;
