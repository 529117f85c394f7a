//! The parser against generated files, from a fixed seed.

use std::path::Path;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::{option, sample};

use super::lexer;
use super::line::Line;
use crate::import::tests::{run, seeded};
use crate::import::{Place, Severity};

#[derive(Clone, Debug, PartialEq)]
struct Tree {
    words: Vec<String>,
    block: Option<Vec<Tree>>,
}

impl Tree {
    fn of(line: &Line) -> Self {
        let words = line.words.iter().map(|word| word.text.clone()).collect();
        Self { words, block: line.block.as_ref().map(|block| block.iter().map(Self::of).collect()) }
    }

    /// `choices` picks among the ways of writing the same thing. `starts` gets the line on which each tree starts.
    fn write(&self, choices: &mut impl Iterator<Item = usize>, out: &mut String, starts: &mut Vec<usize>) {
        let mut pick = |options: &[&str]| options[choices.next().unwrap() % options.len()].to_owned();
        *out += &pick(&["", "\t", "    ", "\n", "# a comment { \" `\n"]);
        starts.push(out.matches('\n').count() + 1);
        for (index, word) in self.words.iter().enumerate() {
            *out += &pick(if index == 0 { &[""] } else { &[" ", "\t ", " \\\n\t", "\u{a0}"] });
            let quoted = format!("\"{}\"", word.replace('"', "\\\""));
            let (raw, heredoc) = (format!("`{word}`"), format!("<<END\n  {}\n  END", word.replace('\n', "\n  ")));
            let is_bare = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "/*".contains(c));
            *out += &pick(&[if is_bare { word } else { &quoted }, &quoted, &raw, &heredoc]);
        }
        let end = pick(&["\n", " \n", " # }\n"]);
        if let Some(block) = &self.block {
            *out += &format!(" {{{end}");
            block.iter().for_each(|tree| tree.write(choices, out, starts));
            *out += "}";
        }
        *out += &end;
    }
}

fn trees() -> impl Strategy<Value = Vec<Tree>> {
    let words = || vec(prop_oneof!["[a-zé/*]{1,6}", "[a-z {}#\"<\n]{0,8}"], 1..4);
    let leaf = words().prop_map(|words| Tree { words, block: None });
    let nest = move |inner| (words(), option::of(vec(inner, 0..4))).prop_map(|(words, block)| Tree { words, block });
    vec(leaf.prop_recursive(3, 24, 4, nest), 0..4)
}

fn starts(lines: &[Line]) -> Vec<usize> {
    lines.iter().flat_map(|line| [vec![line.at.line], starts(line.lines())].concat()).collect()
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn any_way_of_writing_a_file_gives_its_words_on_their_lines(trees in trees(), choices in vec(0..60_usize, 1..40)) {
        let (mut text, mut written_at, mut choices) = (String::new(), Vec::new(), choices.into_iter().cycle());
        trees.iter().for_each(|tree| tree.write(&mut choices, &mut text, &mut written_at));
        let lines = lexer::parse(&Place::new(Path::new("Caddyfile"), 0), &text).unwrap();
        prop_assert_eq!(lines.iter().map(Tree::of).collect::<Vec<_>>(), trees, "{}", text);
        prop_assert_eq!(starts(&lines), written_at, "{}", text);
    }

    #[test]
    fn any_characters_give_objects_or_an_error_on_a_line_of_the_file(text in "[a:{}\"`<#$\\\\@(), é\n\t]{0,40}") {
        let imported = run(&text);
        let has_error = imported.findings.iter().any(|finding| finding.severity == Severity::Error);
        prop_assert!(has_error || !imported.objects.is_empty());
        prop_assert!(imported.findings.iter().all(|finding| finding.at.line <= text.matches('\n').count() + 1));
    }

    #[test]
    fn any_directive_with_any_values_is_imported_or_reported(
        name in sample::select(super::routes::ORDER.split_whitespace().chain(["tls", "bind", "@m"]).collect::<Vec<_>>()),
        values in vec(sample::select(VALUES.split(' ').collect::<Vec<_>>()), 0..4),
        setting in option::of(vec(sample::select(VALUES.split(' ').collect::<Vec<_>>()), 1..3)),
    ) {
        let block = setting.map(|words| format!(" {{\n{}\n}}", words.join(" "))).unwrap_or_default();
        let imported = run(&format!("a.test {{\n{name} {}{block}\n}}\n", values.join(" ")));
        let has_site = imported.objects.iter().any(|object| object["kind"] == "Site");
        prop_assert!(has_site || imported.findings.iter().any(|finding| (2..=3).contains(&finding.at.line)));
    }
}

const VALUES: &str = "* /a/* @m 0 -1 404 99999999999999999999 1e400 é \"\" {path} {re.9} {a ( a:1 [::1]:2 a:9-1 ? + - ! ~( \
    not path header to transport env query replace path_regexp strip_prefix hide max_size lb_policy zone default";
