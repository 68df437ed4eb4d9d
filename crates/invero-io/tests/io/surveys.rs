//! The unified data format.

use invero_io::survey::Survey;
use proptest::prelude::*;

use crate::{damaged, seeded, utf16};

const CLEAN: &str = "4# Number of electrodes\n# x z\n0 0\n2 0.5\n4 1\n6 1\n\
                     2# Number of data\n#a b m n r err\n1 4 2 3 1.5 0.03\n1 0 3 4 -0.25 0.05\n";

fn read(text: &str) -> Survey {
    Survey::parse(text.as_bytes()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn refusal(text: &str) -> String {
    Survey::parse(text.as_bytes()).unwrap_err().to_string()
}

#[test]
fn every_way_of_writing_a_survey_reads_the_same() {
    let with_readings = |header: &str, first: &str, second: &str| {
        format!("4\n0 0\n2 0.5\n4 1\n6 1\n2\n{header}\n1 4 2 3 {first}\n1 0 3 4 {second}\n")
    };
    let texts = [
        CLEAN.replace('\n', "\r\n").replace(' ', "\t").to_uppercase(),
        CLEAN.replace('.', ","),
        CLEAN.replace(' ', ","),
        CLEAN.replace(' ', ";").replace('.', ","),
        CLEAN.replace("# x z", "# x y").replace("#a b m n", "C1 C2 P1 P2"),
        format!("Line 3, 12 May\n# a profile in x\n\n{CLEAN}0\n")
            .replace("0.03\n", "0.03 # repeated\n\n# 1 2 3 4 9 9\n"),
        CLEAN.replace("# x z\n0 0\n2 0.5\n4 1\n6 1", "#z/cm y x\n0 0 0\n50 0 2\n100 0 4\n100 0 6"),
        with_readings("# a b m n U/mV I/mA err/%", "150 100 3", "-50 200 5"),
        with_readings("# a b m n u [V] i (A) err/Ohm", "3 2 0.045", "-1 4 0.0125"),
        with_readings("# a b m n err i ip k r rhoa u valid", "0.03 0 0 10 0 15 0 1", "0.05 0 0 -8 0 2 0 1"),
    ];
    let expected = read(CLEAN);
    assert_eq!(expected.readings[1].electrodes, [Some(0), None, Some(2), Some(3)]);
    assert_eq!(Survey::parse(&utf16(CLEAN, u16::to_le_bytes)).unwrap(), expected);
    for text in texts {
        let found = read(&text);
        assert_eq!(found.electrodes, expected.electrodes, "{text}");
        assert_eq!(found.readings.len(), 2);
        for (own, other) in found.readings.iter().zip(&expected.readings) {
            assert!(own.electrodes == other.electrodes && own.is_valid, "{text}");
            assert!((own.resistance.unwrap() - other.resistance.unwrap()).abs() < 1e-12, "{text}");
            assert!((own.relative_error.unwrap() - other.relative_error.unwrap()).abs() < 1e-12, "{text}");
        }
    }

    let bare = read(&(with_readings("", "15", "NaN") + "2\n-10 3\n20 1\n"));
    assert_eq!(
        [bare.readings[0].apparent_resistivity, bare.readings[1].apparent_resistivity],
        [Some(15.0), None]
    );
    assert_eq!([bare.readings[0].resistance, bare.readings[0].relative_error], [None; 2]);
    assert_eq!(bare.topography, [[-10.0, 0.0, 3.0], [20.0, 0.0, 1.0]]);
}

#[test]
fn faults_are_named_with_their_line() {
    for (from, to, words) in [
        ("1 0 3 4", "1 0 3 5", "line 10: there is no electrode 5"),
        ("1 4 2 3", "1 4 2.5 3", "line 9: there is no electrode 2.5"),
        ("2# Number of data", "3", "line 7 announces 3 readings, but 2 follow"),
        ("4# Number", "3# Number", "line 1 announces 3 electrodes, but 4 follow"),
        ("-0.25 0.05", "-0.25", "line 10 has 5 numbers, but line 9 has 6"),
        ("1.5", "1.5x", "line 9: \"1.5x\" is not a number"),
        (" r err", " ip err", "they need a column rhoa"),
        (" r err", " r/furlong err", "unit \"furlong\""),
        (" r err", " r err ip", "line 9 has 6 numbers, and no comment"),
    ] {
        let refusal = refusal(&CLEAN.replace(from, to));
        assert!(refusal.contains(words), "{refusal}");
    }
    let from_zero = "7\n0\n1\n2\n3\n4\n5\n6\n4\n0 3 1 2 9\n1 4 2 3 9\n2 5 3 4 9\n3 6 4 5 9\n";
    assert!(refusal(from_zero).contains("line 10 has the electrode 0"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_survey_is_an_error_or_has_only_electrodes_that_exist(edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        if let Ok(survey) = Survey::parse(&damaged(CLEAN.as_bytes(), &edits)) {
            prop_assert!(survey.readings.iter().flat_map(|own| own.electrodes).flatten().all(|k| k < survey.electrodes.len()));
        }
    }
}
