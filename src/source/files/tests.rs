//! Files as people save them, and files caught at a bad moment.

use proptest::prelude::*;

use super::*;
use crate::source::AnyObject;

const CLEAN: &str = "\
apiVersion: v1
kind: Service
metadata: {name: web, labels: {team: café}}
spec:
  ports:
    - {name: http, port: 80}
    - {name: alt, port: 8080}
";

fn load(old: Loaded, bytes: impl AsRef<[u8]>) -> Loaded {
    old.reload(&Path::new("a.yaml").into(), read(bytes.as_ref()))
}

fn objects(loaded: &Loaded) -> Vec<AnyObject> {
    loaded.entries.iter().map(|(_, entry)| entry.object.clone()).collect()
}

fn fault(bytes: impl AsRef<[u8]>) -> String {
    let loaded = load(Loaded::default(), bytes);
    let [Fault { flaw, .. }] = loaded.faults.as_slice() else { panic!("not one fault: {:?}", loaded.faults) };
    format!("{}: {}", flaw.field, flaw.message)
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{CLEAN}");
    let json = r#"{"metadata": {"name": "web", "labels": {"team": "caf\u00e9"}}, "apiVersion": "v1", "kind": "Service",
	"spec": {"ports": [{"name": "http", "port": 80}, {"name": "alt", "port": 8080.0}]}}"#;
    let merged = CLEAN.replace("- {name: http", "- &p {name: http").replace("{name: alt", "{<<: *p, name: alt");
    let exported = CLEAN.replace("name: web,", "name: web, namespace: default, creationTimestamp: null,");
    let variants: Vec<Vec<u8>> = vec![
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.replace('\n', "\r\n").into(),
        format!("---\n# nothing\n---\n{marked}---\n").into(),
        format!("apiVersion: apps/v1\nkind: Deployment\n---\n{CLEAN}").into(),
        format!("apiVersion: serving.knative.dev/v1\nkind: Service\nmetadata: {{name: web}}\n---\n{CLEAN}").into(),
        merged.into(),
        format!("apiVersion: v1\nkind: List\nitems:\n- {}", (exported + "status:\n").replace('\n', "\n  ")).into(),
        json.into(),
        format!("[{json}]").into(),
        format!(r#"{{"apiVersion": "v1", "kind": "Pod"}} {json}"#).into(),
    ];
    let expected = objects(&load(Loaded::default(), CLEAN));
    assert_eq!(expected.len(), 1);
    for variant in variants {
        let loaded = load(Loaded::default(), &variant);
        assert_eq!((objects(&loaded), loaded.faults), (expected.clone(), vec![]), "{}", variant.escape_ascii());
    }
}

#[test]
fn each_mistake_is_named() {
    let site = "apiVersion: lintel.dev/v1\nkind: Site\nmetadata: {name: a}\n";
    let cases = [
        (CLEAN.replace("8080", "eighty"), "spec.ports[1].port: invalid type: string \"eighty\""),
        (CLEAN.replace("café", "true"), "metadata.labels.team: invalid type: boolean"),
        (CLEAN.replace("kind: Service", "kind: service"), "must be written Service"),
        (CLEAN.replace("kind: Service\n", ""), "document 1: kind: is missing"),
        (CLEAN.replace("name: web, ", ""), "metadata.name: this Service needs a name"),
        (CLEAN.replace("  ports", "\tports"), "indent with spaces"),
        (CLEAN.replace("kind: Service", "kind: Services"), "must be written Service"),
        (CLEAN.replace("apiVersion: ", "apiVersion:\u{a0}"), "line 1 has a no-break space"),
        (format!("```yaml\n{CLEAN}```"), "remove the lines that start with ```"),
        ("apiVersion: v1\nkind: LIST\nitems: []".into(), "a list is written List"),
        (site.replace(".dev", ".io"), "use lintel.dev/v1"),
        (CLEAN.repeat(2), "is a --- line missing?"),
        ("apiVersion: extensions/v1beta1\nkind: Ingress\n".into(), "use networking.k8s.io/v1"),
        (site.replace("Site", "Sight"), "has no kind \"Sight\""),
        (format!("{site}spec: {{hosts: [a.test], routs: []}}"), "spec.routs: unknown field"),
        (format!("{site}spec: {{hosts: [a.test]}}\nhosts: [a.test]"), "hosts: unknown field"),
        (format!("{site}spec:\n  hosts:\n    - *.a.test"), "starts with * needs quotes"),
    ];
    for (text, expected) in cases {
        assert!(fault(&text).contains(expected), "{text}\ngave {}", fault(&text));
    }
    assert!(fault(b"a: b\nc: caf\xe9\n").contains("line 2 is not UTF-8"));
}

#[test]
fn an_anchor_that_is_defined_twice_in_a_document_is_refused_and_not_misread() {
    let twice = CLEAN.replace("- {name", "- &p {name");
    for text in [twice.clone(), twice.replace('\n', "\r\n"), format!("{twice}    - *p\n    - &q {{port: 1}}\n")] {
        assert!(fault(&text).contains("line 7 defines the anchor &p again"), "{}", fault(&text));
    }
    let once = CLEAN.replace("- {name: http", "- &p {name: http");
    let lookalikes = format!("# &p\n{once}status: {{note: 'a &p b'}} # &p\n---\n{}", once.replace("web", "api"));
    let loaded = load(Loaded::default(), lookalikes);
    assert_eq!((loaded.entries.len(), loaded.faults), (2, vec![]));
}

#[test]
fn a_secret_is_not_quoted_in_its_fault() {
    for data in ["data: {pin: 'hunter2!'}", "stringData: {pin: 424242}", "stringData:\n  pin:hunter2", "data: 424242"] {
        let message = fault(format!("apiVersion: v1\nkind: Secret\nmetadata: {{name: a}}\n{data}"));
        assert!(message.contains(if data.contains('{') { ".pin: " } else { "ata: must be a mapping" }), "{message}");
        assert!(!message.contains("hunter") && !message.contains("4242"), "{message}");
    }
}

#[test]
fn size_nesting_and_aliases_are_limited() {
    assert!(read(io::repeat(b' ')).unwrap_err().message.contains("larger than 64 MiB"));
    for depth in [100, 1_000_000] {
        assert!(fault(format!("a: {}{}", "[".repeat(depth), "]".repeat(depth))).contains("more than 64 levels"));
    }
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9));
    let laughs: String = (1..12).map(level).collect();
    assert!(fault(format!("a0: &a0 x\n{laughs}")).contains("aliases expand too far"));
    let wide = format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(10_000));
    assert!(fault(wide).contains("aliases expand too far"));
}

#[test]
fn a_file_cut_off_in_any_line_keeps_its_last_good_objects() {
    let text = format!("{CLEAN}---\n{}", CLEAN.replace("web", "api"));
    let good = load(Loaded::default(), &text);
    for length in 0..text.len() - 1 {
        let cut = &text.as_bytes()[..length];
        if !cut.ends_with(b"\n") {
            let loaded = load(good.clone(), cut);
            assert_eq!((objects(&loaded), loaded.faults.len()), (objects(&good), 1), "{}", cut.escape_ascii());
        }
    }
}

#[test]
fn a_file_cut_off_between_lines_gets_the_longer_wait() {
    let good = load(Loaded::default(), CLEAN);
    let cut = load(good.clone(), CLEAN.replace("    - {name: alt, port: 8080}\n", ""));
    assert!(cut.faults.is_empty() && cut.lacks_some_of(&good));
    assert!(!load(good.clone(), CLEAN.replace("8080", "81")).lacks_some_of(&good));
}

#[test]
fn a_broken_object_keeps_its_last_good_version_while_the_others_change() {
    let api = CLEAN.replace("web", "api");
    let before = load(Loaded::default(), format!("{CLEAN}---\n{api}"));
    let changed = api.replace("8080", "9090");
    let after = load(before, format!("{}---\n{changed}", CLEAN.replace("8080", "eighty")));
    assert_eq!(objects(&after), objects(&load(Loaded::default(), format!("{changed}---\n{CLEAN}"))));
    assert_eq!(after.faults.len(), 1);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn damage_that_is_reported_loses_no_object(at in 0..CLEAN.len(), junk in prop::collection::vec(any::<u8>(), 1..4)) {
        let mut bytes = CLEAN.as_bytes().to_vec();
        bytes.splice(at..at, junk);
        let loaded = load(load(Loaded::default(), CLEAN), bytes);
        prop_assert!(loaded.faults.is_empty() || loaded.entries.iter().any(|(key, _)| &*key.name.name == "web"));
    }
}
