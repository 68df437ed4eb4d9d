//! The manual as a book. mdBook builds it from `docs`, and calls this program to set its formulas.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag};
use pulldown_latex::config::DisplayMode;
use pulldown_latex::{RenderConfig, Storage};
use serde_json::Value;

use crate::{Result, output, root};

/// Builds the book, and checks that each link in it leads somewhere.
pub fn build() -> Result {
    output(Command::new("mdbook").arg("build").arg(root().join("docs")))
        .map_err(|cause| format!("{cause}; `cargo install mdbook` installs it"))?;
    let book = root().join("target/book");
    let mut faults = Vec::new();
    for page in pages()? {
        let built = book.join(&page).with_extension("html");
        let built = if page.ends_with("README.md") { built.with_file_name("index.html") } else { built };
        let html = fs::read_to_string(&built).map_err(|cause| format!("{}: {cause}", built.display()))?;
        faults.extend(
            dead_links(&built, &html).map(|link| format!("{}: {link} leads nowhere", page.display())),
        );
    }
    if !faults.is_empty() {
        return Err(faults.join("\n").into());
    }
    println!("open {}", book.join("index.html").display());
    Ok(())
}

/// The pages of the manual, relative to its folder.
fn pages() -> Result<Vec<PathBuf>> {
    let mut pages = Vec::new();
    for folder in ["", "tutorials"] {
        for entry in fs::read_dir(root().join("docs").join(folder))? {
            let page = Path::new(folder).join(entry?.file_name());
            if page.extension().is_some_and(|ending| ending == "md") && !page.ends_with("SUMMARY.md") {
                pages.push(page);
            }
        }
    }
    Ok(pages)
}

/// The links and pictures in the text of a built page whose file, or whose heading in that, is missing.
fn dead_links<'a>(page: &'a Path, html: &'a str) -> impl Iterator<Item = &'a str> {
    let text =
        html.split_once("<main>").and_then(|parts| parts.1.split_once("</main>")).unwrap_or_default().0;
    let links = [" href=\"", " src=\""].into_iter().flat_map(|attribute| text.split(attribute).skip(1));
    links.filter_map(|rest| rest.split('"').next()).filter(|link| !link.contains("://")).filter(|link| {
        let (file, heading) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
        let has_heading = |html: String| html.contains(&format!(" id=\"{heading}\""));
        !target.exists() || !heading.is_empty() && !fs::read_to_string(target).is_ok_and(has_heading)
    })
}

/// The page with each block of `math`, which holds LaTeX, as MathML. Browsers set that with no script and no network.
fn with_mathml(page: &str) -> Result<String> {
    let mut changed = String::new();
    let mut end = 0;
    let mut events = Parser::new_ext(page, Options::ENABLE_TABLES).into_offset_iter();
    while let Some((event, range)) = events.next() {
        if !matches!(event, Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))) if &*language == "math")
        {
            continue;
        }
        let Some((Event::Text(latex), _)) = events.next() else { return Err("a formula is empty".into()) };
        let storage = Storage::new();
        let parsed: Vec<_> = pulldown_latex::Parser::new(&latex, &storage).collect();
        if let Some(Err(error)) = parsed.iter().find(|event| event.is_err()) {
            return Err(error.to_string().into());
        }
        let mut mathml = String::new();
        let settings = RenderConfig { display_mode: DisplayMode::Block, ..RenderConfig::default() };
        pulldown_latex::push_mathml(&mut mathml, parsed.into_iter(), settings)?;
        changed +=
            &format!("{}<div class=\"formula\">{}</div>", &page[end..range.start], mathml.replace('\n', " "));
        end = range.end;
    }
    Ok(changed + &page[end..])
}

fn set_formulas(item: &mut Value) -> Result {
    if let Some(Value::String(page)) = item.pointer_mut("/Chapter/content") {
        *page = with_mathml(page)?;
    }
    match item {
        Value::Array(items) => items.iter_mut().try_for_each(set_formulas),
        Value::Object(entries) => entries.values_mut().try_for_each(set_formulas),
        _ => Ok(()),
    }
}

/// The preprocessor: it reads mdBook's settings and the book as JSON, and prints the book.
pub fn preprocess() -> Result {
    let (_, mut book): (Value, Value) = serde_json::from_reader(std::io::stdin().lock())?;
    set_formulas(&mut book)?;
    println!("{book}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_page_is_in_the_book_and_its_formulas_are_sound() {
        let read = |page: &Path| fs::read_to_string(root().join("docs").join(page)).unwrap();
        let summary = read(Path::new("SUMMARY.md"));
        for page in pages().unwrap() {
            assert!(summary.contains(&format!("({})", page.display())), "{}", page.display());
            assert!(!with_mathml(&read(&page)).unwrap().contains("```math"));
        }
    }

    #[test]
    fn a_formula_becomes_mathml_and_other_code_stays() {
        let page = with_mathml("a\n\n```math\nx^2\n```\n\n```\nx^2\n```\n").unwrap();
        assert!(
            page.contains("<msup><mi>x</mi><mn>2</mn></msup>") && page.ends_with("</div>\n\n```\nx^2\n```\n")
        );
        assert!(with_mathml("```math\n\\fraction{1}{2}\n```\n").is_err());
    }

    #[test]
    fn a_link_to_a_missing_file_or_heading_is_found() {
        let html = r##"<main><a href="Cargo.toml">, <a href="Cargo.toml#x">, <img src="no.png"></main>"##;
        assert_eq!(
            dead_links(&root().join("page.html"), html).collect::<Vec<_>>(),
            ["Cargo.toml#x", "no.png"]
        );
    }
}
