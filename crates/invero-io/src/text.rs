//! Text in the encodings that editors and spreadsheets use, and text inside markup.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Result;
use crate::error::malformed;

/// Decodes by the byte-order mark or, failing that, by the look of the bytes.
pub(crate) fn decode(bytes: &[u8]) -> Result<String> {
    let zeros =
        |parity: usize| bytes.iter().take(512).skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let many = bytes.len().min(512) / 4;
    let (encoding, mark) =
        Encoding::for_bom(bytes).unwrap_or_else(|| match (zeros(0) > many, zeros(1) > many) {
            (false, true) => (UTF_16LE, 0),
            (true, false) => (UTF_16BE, 0),
            _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
            _ => (WINDOWS_1252, 0),
        });
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if bytes.starts_with(b"PK\x03\x04") {
        malformed!("this is a workbook or an archive, not text; save it as CSV");
    }
    // DOS ends a file with control-Z, and a crash can leave zeros.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    if is_damaged || text.contains('\0') {
        malformed!("this is not text in {}; save it as UTF-8", encoding.name());
    }
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// Makes `text` safe inside XML, as content or as an attribute.
pub(crate) fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}
