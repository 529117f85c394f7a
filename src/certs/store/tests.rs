//! The rules of the store, on a real folder.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

type Record = BTreeMap<String, String>;

fn open(folder: &tempfile::TempDir) -> Store {
    Store::open(Storage::Folder(folder.path().into()), "lintel", |_| {}).unwrap().0
}

fn record(value: &str) -> Record {
    [("tls.key".into(), value.into()), ("note".into(), value.into())].into()
}

#[tokio::test]
async fn of_two_writers_that_read_the_same_version_one_fails() {
    let folder = tempfile::tempdir().unwrap();
    let (first, second) = (open(&folder), open(&folder));
    for round in ["created", "replaced"] {
        let mut winner = first.read(Id::Tickets).await.unwrap();
        let mut loser = second.read(Id::Tickets).await.unwrap();
        first.write(&mut winner, record(round)).await.unwrap();
        assert_eq!(second.write(&mut loser, record("lost")).await, Err(StoreError::Conflict));
        second.remove(&loser).await.ok();
        assert_eq!(second.read(Id::Tickets).await.unwrap().value, Some(record(round)));
    }
}

#[tokio::test]
async fn a_damaged_record_is_an_error_unless_it_can_be_made_anew() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder);
    for id in [Id::Tickets, Id::Authority] {
        store.write(&mut store.read(id).await.unwrap(), record("hunter2")).await.unwrap();
    }
    assert!(store.read::<BTreeMap<String, u8>>(Id::Tickets).await.unwrap().value.is_none());
    let error = store.read::<BTreeMap<String, u8>>(Id::Authority).await.err().unwrap().to_string();
    assert!(error.starts_with("lintel-ca is damaged") && !error.contains("hunter2"), "{error}");
}

#[test]
fn every_subject_has_a_valid_name_of_its_own() {
    let long = format!("{0}.{0}.{0}.{1}", "a".repeat(63), "b".repeat(61));
    let subjects =
        ["a.example", "*.a.example", "wildcard.a.example", "a_b.example", "a-.example", "::1", "10.0.0.1", &long];
    let valid = regex::Regex::new(r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$").unwrap();
    let mut names = BTreeSet::new();
    for class in ["lintel", &long].map(id::class_prefix) {
        for subject in subjects {
            let id = Id::Order(subject.parse().unwrap());
            let name = id.name(&class);
            assert!(valid.is_match(&name) && name.len() <= 250 && names.insert(name.clone()), "{name}");
            assert_eq!(Id::of(&id.blank(&class), &class), Some(id));
        }
    }
}
