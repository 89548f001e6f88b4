//! Names as text, and their order.

use std::hash::{BuildHasher, RandomState};

use dso_core::Name;
use proptest::prelude::*;

use crate::values::name;

/// RFC 4034 section 6.1.
fn sort_key(name: &Name) -> Vec<Vec<u8>> {
    let mut labels: Vec<_> = name.labels().map(<[u8]>::to_ascii_lowercase).collect();
    labels.reverse();
    labels
}

proptest! {
    #![proptest_config(crate::cases(512))]

    #[test]
    fn a_name_reads_back_from_either_style_of_text(name in name(), origin in name()) {
        prop_assert!(name.to_string().bytes().all(|byte| byte.is_ascii_graphic()));
        for text in [name.to_string(), format!("{name:#}")] {
            let read = Name::from_text(text.as_bytes(), &origin)?;
            prop_assert_eq!(read.as_wire(), name.as_wire());
        }
    }

    #[test]
    fn text_without_a_final_dot_lies_under_the_origin(name in name(), origin in name()) {
        let text = name.to_string();
        let read = Name::from_text(&text.as_bytes()[..text.len() - 1], &origin);
        if name.is_root() {
            prop_assert!(read.is_err());
        } else {
            prop_assert_eq!(read, name.join(&origin));
        }
    }

    #[test]
    fn text_that_is_read_gives_a_legal_name(text in r"([aZü .]|\\[0-2][0-9]{2}|\\.|x{60}){0,12}") {
        if let Ok(name) = text.parse::<Name>() {
            prop_assert_eq!(Name::from_labels(name.labels()), Ok(name));
        }
    }

    #[test]
    fn names_compare_by_their_labels_from_the_root(one in name(), two in name()) {
        prop_assert_eq!(one.cmp(&two), sort_key(&one).cmp(&sort_key(&two)));
        prop_assert_eq!(one == two, sort_key(&one) == sort_key(&two));
        prop_assert_eq!(one.is_within(&two), sort_key(&one).starts_with(&sort_key(&two)));
    }

    #[test]
    fn letter_case_changes_neither_equality_nor_the_hash(name in name()) {
        let (upper, hasher) = (Name::from_labels(name.labels().map(<[u8]>::to_ascii_uppercase))?, RandomState::new());
        prop_assert_eq!(hasher.hash_one(&upper), hasher.hash_one(&name));
        prop_assert_eq!(upper, name);
    }
}
