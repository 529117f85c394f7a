//! Objects and files that would cost too much to read or to run.

use serde_json::json;

use super::*;

#[tokio::test]
async fn a_file_that_is_too_large_too_deep_or_all_aliases_is_refused_and_the_others_are_served() {
    let web = Backend::echo();
    let lintel = serving(&web).await;
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(10));
    let indented = (0..100).map(|depth| format!("{}a:\n", " ".repeat(depth))).collect();
    for (name, text, message) in [
        ("brackets.yaml", format!("a: {}", "[".repeat(1 << 20)), "is nested more than 64 levels deep"),
        ("brackets.json", "[".repeat(1 << 20) + &"]".repeat(1 << 20), "is nested more than 64 levels deep"),
        ("indented.yaml", indented, "is nested more than 64 levels deep"),
        ("dashes.yaml", "- ".repeat(100_000), "is nested more than 64 levels deep"),
        ("laughs.yaml", format!("a0: &a0 x\n{}", (1..12).map(level).collect::<String>()), "aliases expand too far"),
        ("wide.yaml", format!("a: &a {}\nb: [{}]", "x".repeat(1 << 20), "*a,".repeat(1000)), "aliases expand too far"),
        ("large.yaml", "#".repeat(FLOOD), "is larger than 64 MiB"),
    ] {
        lintel.files().write(name, text);
        let complaint = lintel.log(name).await.to_string();
        assert!(complaint.contains(message), "{complaint}");
        assert_well(&lintel).await;
    }
}

#[test]
fn a_regular_expression_or_a_cel_expression_that_costs_too_much_is_an_error_of_its_object() {
    let regex = |text: String| json!({"pathRegex": text});
    let cel = |text: String| json!({"expression": text});
    for (condition, message) in [
        (regex("a".repeat(4097)), "at most 4096"),
        (regex("((a{1000}){1000}){1000}".into()), "too large once compiled"),
        (regex("(?=a)((a{1000}){1000}){1000}".into()), "too large once compiled"),
        (regex((0..280).map(|n| format!(r"(?=\w{{30}}{n})")).collect()), "too large once compiled"),
        (regex("(".repeat(2000) + &")".repeat(2000)), "too deeply nested"),
        (cel(format!("path == '{}'", "a".repeat(2048))), "at most 2048"),
        (cel(format!("1{} == 1", "*1".repeat(30))), "too complex"),
        (cel(format!("{}true{}", "(".repeat(100), ")".repeat(100))), "the expression cannot be used"),
        (cel(["path == ''"; 33].join(" || ")), "too complex"),
        (cel(format!("path{} == ''", "+path".repeat(9))), "too complex"),
        (cel("[1].all(a, [1].all(b, true))".into()), "loops"),
    ] {
        let folder = Folder::default();
        let spec = json!({"hosts": ["a.test"], "routes": [{"match": condition, "respond": {}}]});
        let said = refusal(&["check", "-f"], &folder.write("site.yaml", site("costly", &spec.to_string())));
        let is_clear = said.contains("Site default/costly: spec.routes[0].match") && said.contains(message);
        assert!(is_clear, "{condition}: {said}");
    }
}

#[tokio::test]
async fn a_match_that_takes_too_many_steps_is_a_500_and_never_skips_its_route() {
    let routes = r#"
        hosts: [web.test]
        tls: {enabled: false}
        routes:
          - {match: {pathRegex: '^/linear/(a+)+$'}, respond: {status: 403}}
          - {match: {pathRegex: '^/regex/(a|aa)+\1(?=b)'}, respond: {status: 403}}
          - {match: {expression: "path.matches('^/cel/(a|aa)+\\\\1(?=b)')"}, respond: {status: 403}}
          - {match: {query: [{name: q, regex: 'a(?=.*b)'}]}, respond: {status: 403}}
          - respond: {body: fixed}"#;
    let lintel = capped(site("web", routes)).start().await;
    for (kind, status) in [("linear", 200), ("regex", 500), ("cel", 500)] {
        assert_eq!(lintel.get(&format!("http://web.test/{kind}/{}!", "a".repeat(8000))).await.status, status);
    }
    for (length, status) in [(8 << 10, 403), ((8 << 10) + 1, 500)] {
        assert_eq!(lintel.get(&format!("http://web.test/?q=a{}", "b".repeat(length - 1))).await.status, status);
    }
    assert_well(&lintel).await;
}

#[test]
fn a_caddyfile_that_imports_or_nests_without_end_is_refused() {
    let folder = Folder::default();
    folder.write("parts/a", "\nimport b\n");
    folder.write("parts/b", "import a\n");
    let snippets = |count: usize, uses: usize| {
        let snippet = |n: usize| format!("(s{n}) {{\n{}}}\n", format!("import s{}\n", n - 1).repeat(uses));
        let all: String = (1..count).map(snippet).collect();
        format!("(s0) {{\nheader A b\n}}\n{all}a.test {{\nimport s{}\n}}\n", count - 1)
    };
    for (text, message) in [
        ("import parts/*\n".into(), "parts/b:1: imports go more than 16 deep, or in a circle"),
        (snippets(17, 1), "imports go more than 16 deep"),
        (snippets(12, 10), "imports expand to more than 32 MiB"),
        ("route {\n".repeat(100_000), "blocks are nested more than 32 deep"),
    ] {
        let said = refusal(&["import"], &folder.write("Caddyfile", text));
        assert!(said.contains(message), "{said}");
    }
    capped_command(&["import"], &folder.write("Caddyfile", snippets(16, 1))).ok();
}

/// All that a command prints as it refuses a file.
fn refusal(arguments: &[&str], file: &std::path::Path) -> String {
    let Ran { code, stdout, stderr, .. } = capped_command(arguments, file);
    assert_eq!(code, 1, "{stdout}{stderr}");
    stdout + &stderr
}

fn capped_command(arguments: &[&str], file: &std::path::Path) -> Ran {
    limited(lintel().args(arguments).arg(file).env(NO_RESERVE.0, NO_RESERVE.1), CAP).run()
}
