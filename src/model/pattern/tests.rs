use super::*;

/// The reference compiles every class in full.
#[test]
fn an_expression_matches_what_it_would_with_its_classes_in_full() {
    let atoms = r"\w \W \d \D \s \S \pL \p{Lu} \p{Greek} \PN [\w-] [^\w/] [\d&&[^٣]] [^é] [é-ü] [\W\d] . é É ſ k K σ 中 😀 / a \\w";
    let atoms: Vec<_> = atoms.split(' ').collect();
    let letters: Vec<_> =
        "aAkKsSw1_/- \\\néÉüªß\u{80}\u{a0}ſ\u{212a}σςΣ٣٤中文\u{2028}\u{d7ff}\u{e000}😀𝟘𐐀𐐨\u{10ffff}".chars().collect();
    let (mut random, mut matched) = (fastrand::Rng::with_seed(7), 0);
    for _ in 0..400 {
        let mut text = random.choice(["", "^", "(?i)", "(?i)^"]).unwrap().to_owned();
        for _ in 0..random.usize(1..4) {
            let shapes = ["@", "@", "(@+)", "(@*?)", "(@|x)", r"\b@", r"@\B", "@$", "(?!@)", "(?<=@)", r"(@)\1"];
            text += &random.choice(shapes).unwrap().replace('@', random.choice(&atoms).unwrap());
        }
        let pattern = Pattern::new(&text).unwrap();
        let linear = regex::RegexBuilder::new(&text).dot_matches_new_line(true).build().ok();
        let full = linear.is_none().then(|| fancy_regex::Regex::new(&format!("(?s){text}")).unwrap());
        for _ in 0..60 {
            let subject: String = (0..random.usize(..6)).map(|_| random.choice(&letters).unwrap()).collect();
            let expected: Option<Groups> = match (&linear, &full) {
                (Some(regex), _) => regex.captures(&subject).map(|it| it.iter().map(|it| Some(it?.range())).collect()),
                (_, full) => {
                    let groups = full.as_ref().unwrap().captures(&*subject).unwrap();
                    groups.map(|it| it.iter().map(|it| Some(it?.range())).collect())
                }
            };
            matched += usize::from(expected.is_some());
            assert_eq!(pattern.is_match(&subject), Ok(expected.is_some()), "{text} on {subject:?}");
            assert_eq!(pattern.captures(&subject), Ok(expected), "{text} on {subject:?}");
        }
    }
    assert!(matched > 2000, "only {matched} texts matched");
}

#[test]
fn expressions_with_the_same_classes_share_an_alphabet_in_both_engines() {
    let alphabet = |text| Pattern::new(text).unwrap().0.alphabet.clone();
    let [a, b, c] = [r"^/a/(\w+)$", r"^/b/\w\w", r"^/(?!c)[\w-]+"].map(|text| alphabet(text).unwrap());
    assert!(Arc::ptr_eq(&a, &b) && Arc::ptr_eq(&a, &c));
    assert!(alphabet(r"^/[a-z]+/.*").is_none() && alphabet(r"^/(\w+)/\1").is_none());
}
