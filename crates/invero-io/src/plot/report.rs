//! A page of text, tables and pictures.

use super::{HEIGHT, Panel, TEXT_STYLE, WIDTH, font_face};
use crate::text::escape;

const STYLE: &str = "body{font:15px/1.5 Invero,sans-serif;color:#1a1a1a;background:#fff;max-width:1460px;margin:0 auto;padding:1em 1.2em 3em}\
h1,h2,th{font-weight:normal}h1{font-size:1.7em;overflow-wrap:anywhere}h2{border-bottom:1px solid #bbb;margin-top:1.6em}\
p{max-width:62em}.warning{background:#fff4e0;border-left:5px solid #d55e00;padding:.6em 1em}\
table{border-collapse:collapse;margin:1em 0}th,td{text-align:left;padding:.2em 1.6em .2em 0;border-bottom:1px solid #e4e4e4;overflow-wrap:anywhere}\
th{color:#555}td:first-child{overflow-wrap:break-word}.pictures{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(380px,100%),1fr))}svg{max-width:100%;height:auto;break-inside:avoid}.wide{grid-column:1/-1}";

/// One self-contained HTML page. All text is escaped, and the page can load and run nothing.
#[derive(Clone, Debug)]
pub struct Report {
    title: String,
    body: String,
}

impl Report {
    /// An empty report.
    pub fn new(title: &str) -> Self {
        Self { title: escape(title), body: String::new() }
    }

    /// Starts a section with a heading and a paragraph.
    pub fn section(&mut self, heading: &str, text: &str) {
        self.body += &format!("<h2>{}</h2>\n<p>{}</p>\n", escape(heading), escape(text));
    }

    /// Adds a paragraph that stands out.
    pub fn warning(&mut self, text: &str) {
        self.body += &format!("<p class=\"warning\">Warning: {}.</p>\n", escape(text));
    }

    /// Adds a table. The header may be empty.
    pub fn table<R: IntoIterator<Item = String>>(
        &mut self,
        header: &[&str],
        rows: impl IntoIterator<Item = R>,
    ) {
        let names: String = header.iter().map(|name| format!("<th>{}</th>", escape(name))).collect();
        self.body +=
            &if names.is_empty() { "<table>\n".to_owned() } else { format!("<table>\n<tr>{names}</tr>\n") };
        for row in rows {
            let cells: String = row.into_iter().map(|cell| format!("<td>{}</td>", escape(&cell))).collect();
            self.body += &format!("<tr>{cells}</tr>\n");
        }
        self.body += "</table>\n";
    }

    /// Adds pictures, side by side as far as the window allows.
    pub fn pictures(&mut self, panels: impl IntoIterator<Item = Panel>) {
        self.body += "<div class=\"pictures\">\n";
        for Panel { content, width } in panels {
            let class = if width > WIDTH { r#" class="wide""# } else { "" };
            self.body += &format!(
                r#"<svg{class} width="{width}" height="{HEIGHT}" viewBox="0 0 {width} {HEIGHT}" {TEXT_STYLE}>{content}</svg>"#
            );
        }
        self.body += "\n</div>\n";
    }

    /// The page.
    pub fn html(&self) -> String {
        let Self { title, body } = self;
        let font = font_face();
        format!(
            r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{STYLE}
{font}</style></head>
<body><h1>{title}</h1>
{body}</body></html>
"#
        )
    }
}
