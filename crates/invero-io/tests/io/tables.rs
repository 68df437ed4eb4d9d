use invero_io::{Result, Table, read_matrix, write_table};
use proptest::prelude::*;
use proptest::sample::Index;

use crate::{damaged, seeded, utf16};

const CLEAN: &str = "x,value\n500001.776,-1.25\n1234,0.001\n";

fn read(bytes: &[u8]) -> Result<[Vec<Option<f64>>; 2]> {
    let table = Table::parse(bytes, &["x", "value"])?;
    Ok([table.column("x")?, table.column("value")?])
}

#[test]
fn untidy_tables_read_as_the_clean_one() {
    let expected = [vec![Some(500_001.776), Some(1234.0)], vec![Some(-1.25), Some(0.001)]];
    let texts = [
        CLEAN.to_owned(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', " , "),
        CLEAN.replace('\n', ",,\n,,,\n\n"),
        format!("sep=;\n{}", CLEAN.replace(',', ";").replace('.', ",")),
        format!("Heads, March\n\n{CLEAN}# the end\n\u{1a}"),
        CLEAN.replace("value", "value\nm,m2/s"),
        format!("# {}", CLEAN.replace(',', " ")),
        "Well,VALUE (m),\"X [m]\"\n#1,\u{2212}1.25,\"500,001.776\"\n\"a, b\",1E-3,\"1,234\"".to_owned(),
        "x,value,note\n500001.776,-1.25,\"dry,\nand then wet\"\n1234,0.001,\"\n".to_owned(),
        "well,x,value\nA,500001.776,-1.25\n# B,7,8\nC,\u{ff11}234,0.001\nTotal,501235.776,-1.249".to_owned(),
        "x;value\n500.001,776;-1,25\n1.234;+1,0e-3".to_owned(),
        "x;value\n500\u{a0}001,776;-1,25\n1 234;,001".to_owned(),
    ];
    let marked = format!("\u{feff}{CLEAN}");
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        b"x,value,Stra\xdfe\n500001.776,-1.25,\xe9\n1234,0.001,\n".to_vec(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(read(&bytes).unwrap(), expected, "{}", String::from_utf8_lossy(&bytes));
    }
    assert_eq!(read(b"x,value\n1,\n2\n").unwrap()[1], [None, None]);
    assert_eq!(read(b"x,value\n1,NA\n2,n/a\n3,1.5-112\n").unwrap()[1], [None, None, Some(1.5e-112)]);
}

#[test]
fn what_is_wrong_or_ambiguous_is_named() {
    let cases = [
        ("", "empty"),
        ("x,head\n1,2", "no column \"value\""),
        ("x,value,X\n1,2,3", "2 columns named \"x\""),
        ("x,value\n\n\n1,NaN", "line 4, column value"),
        ("x,value\n#DIV/0!,2\n1,2", "line 2, column x"),
        ("x,value\n1,two", "\"two\" is not a number"),
        ("x,value\n1,5,2,5", "decimal commas"),
        ("x,value\n\"1,234\",2", "may be 1.234 or 1234"),
        ("x,value,note\n1,2,\"\n3,4,\"\n5,6,\n", "line 2 has a quotation mark"),
        ("well,x,value\n\"A,1,2\nB,3,4\n", "line 2 has a quotation mark"),
        ("PK\u{3}\u{4}", "workbook"),
    ];
    for (text, words) in cases {
        let message = read(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_matrix_needs_no_header_and_may_have_masked_rows() {
    let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
    for text in [
        "1,0.5\n0.5,2\n",
        "# note\n1, 0.5\r\n0.5, 2",
        "1;0,5\n0,5;2",
        " 1.0e0  5e-1\n 0.5  2\n",
        "2024 survey, \"north\n1,0.5\n0.5,2\n,\n",
    ] {
        std::fs::write(&path, text).unwrap();
        assert_eq!(read_matrix(&path).unwrap(), [[1.0, 0.5], [0.5, 2.0]]);
    }
    std::fs::write(&path, "first run\nt0,t1\n,\n1,2\nnan,NaN\n,\n3,4\n,\n").unwrap();
    assert_eq!(
        format!("{:?}", read_matrix(&path).unwrap()),
        "[[NaN, NaN], [1.0, 2.0], [NaN, NaN], [NaN, NaN], [3.0, 4.0]]"
    );
    std::fs::write(&path, "1,2x\n3,4\n").unwrap();
    assert!(read_matrix(&path).unwrap_err().to_string().contains("line 1, column 2"));
    std::fs::write(&path, "1,2\n3\n").unwrap();
    assert!(read_matrix(&path).unwrap_err().to_string().contains("line 2"));
    for text in ["", "a title\n"] {
        std::fs::write(&path, text).unwrap();
        assert!(read_matrix(&path).unwrap().is_empty());
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn written_numbers_come_back_exactly(x in prop::num::f64::NORMAL, value in -2000.0..2000.0_f64) {
        let mut bytes = Vec::new();
        let short = (value * 1e3).round() / 1e3;
        write_table(&mut bytes, &[("x", &[x, 1.0]), ("value", &[value, short])]).unwrap();
        prop_assert_eq!(read(&bytes).unwrap(), [vec![Some(x), Some(1.0)], vec![Some(value), Some(short)]]);
    }

    #[test]
    fn a_damaged_table_is_an_error_or_finite(edits in prop::collection::vec(any::<(Index, u8)>(), 1..5)) {
        if let Ok(columns) = read(&damaged(CLEAN.as_bytes(), &edits)) {
            prop_assert!(columns.iter().flatten().flatten().all(|value| value.is_finite()));
        }
    }
}
