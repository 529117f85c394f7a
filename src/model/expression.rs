//! CEL expressions over a request, with a cost that is bounded when they are parsed.
//!
//! There are no loops, every regular expression is a constant, and each value from the request is a string known by
//! name beforehand. So the work is at most a small multiple of the request's size.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, LazyLock};

use cel::common::ast::{CallExpr, Expr, LiteralValue, operators};
use cel::{Context, Env, ExecutionError, IdedExpr, Value};

use super::{Part, Pattern, Placeholder, Template, show};

#[derive(Clone)]
pub struct Expression(Arc<Program>);

struct Program {
    text: Box<str>,
    tree: IdedExpr,
    inputs: Vec<Input>,
    context: Context<'static, 'static>,
}

/// Something that an expression needs to know about the request.
#[derive(Clone, Debug, PartialEq)]
pub enum Input {
    /// A string, empty if the request has none.
    Value(Placeholder),
    /// Whether the request has this header, query parameter or cookie.
    Present(Placeholder),
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self, ExpressionError> {
        // The parser recurses once for each operator of a chain.
        if text.len() > MAX_TEXT
            || text.matches(|c| "+-*/%.[(<>=!?".contains(c)).count() + text.matches("in").count() > MAX_OPERATORS
        {
            return Err(ExpressionError("it is too long: split it over several conditions".into()));
        }
        let mut tree = ENVIRONMENT.parser().max_recursion_depth(MAX_NESTING).parse(text).map_err(|errors| {
            let first = errors.errors.first().map(|error| format!("at column {}: {}", error.pos.1, reason(&error.msg)));
            ExpressionError(first.unwrap_or_default())
        })?;
        let mut lowering = Lowering::default();
        lowering.lower(&mut tree, 0).map_err(ExpressionError)?;
        let Lowering { inputs, patterns, .. } = lowering;
        let mut context = Context::with_env(ENVIRONMENT.clone());
        let search = move |text: Arc<String>, index: i64| {
            let found = patterns.get(index as usize).and_then(|pattern| pattern.is_match(&text).ok());
            found.ok_or_else(|| ExecutionError::function_error("matches", "it took too many steps"))
        };
        context.add_function(SEARCH, search).map_err(|error| ExpressionError(error.to_string()))?;
        let expression = Self(Arc::new(Program { text: text.into(), tree, inputs, context }));

        // CEL's types are only checked by running it.
        let sample = |input: &Input| if let Input::Value(_) = input { Value::from("1") } else { Value::Bool(true) };
        match expression.run(sample) {
            Ok(Value::Bool(_)) => Ok(expression),
            Ok(_) => Err(ExpressionError("its result is not true or false".into())),
            Err(error @ ExecutionError::NoSuchOverload(_)) => Err(ExpressionError(error.to_string())),
            Err(_) => Ok(expression),
        }
    }

    /// `None` if it fails, as `int('x')` does. The cause is not given, since it can quote the request.
    pub fn evaluate(&self, read: impl Fn(&Input) -> Value) -> Option<bool> {
        match self.run(read) {
            Ok(Value::Bool(holds)) => Some(holds),
            _ => None,
        }
    }

    fn run(&self, read: impl Fn(&Input) -> Value) -> Result<Value, ExecutionError> {
        let mut scope = self.0.context.new_inner_scope();
        for (index, input) in self.0.inputs.iter().enumerate() {
            scope.add_variable_from_value(variable(index), read(input));
        }
        scope.resolve(&self.0.tree)
    }
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.0.text == other.0.text
    }
}

/// The text is hidden if it may compare a credential, whatever that is called.
impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sensitive = self.0.inputs.iter().filter_map(|input| match input {
            Input::Value(placeholder) if placeholder.may_be_secret() => Some(placeholder.to_string()),
            _ => None,
        });
        match Vec::from_iter(sensitive.collect::<BTreeSet<_>>()).join(", ").as_str() {
            "" => f.write_str(&self.0.text),
            names => write!(f, "(hidden, since it reads {names})"),
        }
    }
}

impl fmt::Debug for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

show::as_text!(Expression);

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("the expression cannot be used: {0}")]
pub struct ExpressionError(String);

/// Replaces each use of the request with a variable and each `matches` with a compiled pattern, and refuses the rest.
#[derive(Default)]
struct Lowering {
    inputs: Vec<Input>,
    patterns: Vec<Pattern>,
    additions: usize,
}

impl Lowering {
    fn lower(&mut self, node: &mut IdedExpr, depth: usize) -> Result<(), String> {
        if depth > MAX_DEPTH || self.inputs.len() > MAX_INPUTS || self.additions > MAX_ADDITIONS {
            return Err("it is too complex: split it over several conditions".into());
        }
        if let Some(input) = input(&node.expr)? {
            node.expr = Expr::Ident(variable(self.inputs.len()));
            self.inputs.push(input);
            return Ok(());
        }
        match &mut node.expr {
            Expr::Literal(_) => Ok(()),
            Expr::List(list) => list.elements.iter_mut().try_for_each(|element| self.lower(element, depth + 1)),
            Expr::Call(call) => {
                self.admit(call)?;
                let mut operands = call.target.as_deref_mut().into_iter().chain(&mut call.args);
                operands.try_for_each(|operand| self.lower(operand, depth + 1))
            }
            Expr::Comprehension(_) => Err("loops such as all, exists and map are not available: use in or ||".into()),
            _ => Err("maps and messages are not available".into()),
        }
    }

    fn admit(&mut self, call: &mut CallExpr) -> Result<(), String> {
        match call.func_name.as_str() {
            "matches" => {
                call.args.splice(0..0, call.target.take().map(|target| *target));
                let [_, pattern] = &mut call.args[..] else { return Err("write TEXT.matches('PATTERN')".into()) };
                let text = literal(pattern).ok_or("the pattern of matches must be a constant string")?;
                self.patterns.push(
                    Pattern::new(text)
                        .map_err(|error| error.to_string().replace(&format!("{text:?}"), "the pattern"))?,
                );
                pattern.expr = Expr::Literal(LiteralValue::Int((self.patterns.len() as i64 - 1).into()));
                call.func_name = SEARCH.into();
            }
            operators::ADD => self.additions += 1,
            name if FUNCTIONS.contains(&name) || OPERATORS.contains(&name) => {}
            name => return Err(format!("there is no function {name} (there are: matches, {})", FUNCTIONS.join(", "))),
        }
        Ok(())
    }
}

/// What a node reads from the request, if it is one of `a.b`, `a['b']`, `has(a.b)` and `'b' in a`.
fn input(node: &Expr) -> Result<Option<Input>, String> {
    let keyed = |family: &IdedExpr, key: &IdedExpr| match &family.expr {
        Expr::Ident(family) if FAMILIES.contains(&family.as_str()) => match literal(key) {
            Some(key) => member(family, key).map(Some),
            None => Err(format!("a name in {family} must be a constant string")),
        },
        _ => Ok(None),
    };
    Ok(match node {
        Expr::Call(call) => match (call.func_name.as_str(), &call.args[..]) {
            (operators::INDEX, [family, key]) => keyed(family, key)?.map(Input::Value),
            (operators::IN, [key, family]) => keyed(family, key)?.map(Input::Present),
            _ => None,
        },
        Expr::Select(select) if select.test => match &select.operand.expr {
            Expr::Ident(family) if FAMILIES.contains(&family.as_str()) => {
                Some(Input::Present(member(family, &select.field)?))
            }
            _ => return Err("has works on header, query and cookie".into()),
        },
        _ => dotted(node).map(|name| placeholder(&name)).transpose()?.map(Input::Value),
    })
}

fn member(family: &str, key: &str) -> Result<Placeholder, String> {
    match family {
        "header" => key.parse().map(Placeholder::Header).map_err(|_| format!("{key:?} is not a header name")),
        "query" => Ok(Placeholder::QueryParameter(key.into())),
        _ => Ok(Placeholder::Cookie(key.into())),
    }
}

fn placeholder(name: &str) -> Result<Placeholder, String> {
    match Template::parse(&format!("{{{name}}}")).map_err(|error| error.to_string())?.parts() {
        [Part::Value(Placeholder::Capture(_))] => Err("captures are not known yet while a route is matched".into()),
        [Part::Value(placeholder)] => Ok(placeholder.clone()),
        _ => Err(format!("there is no variable {name}")),
    }
}

fn dotted(node: &Expr) -> Option<String> {
    match node {
        Expr::Ident(name) => Some(name.clone()),
        Expr::Select(select) if !select.test => Some(format!("{}.{}", dotted(&select.operand.expr)?, select.field)),
        _ => None,
    }
}

fn literal(node: &IdedExpr) -> Option<&str> {
    match &node.expr {
        Expr::Literal(LiteralValue::String(text)) => Some(text.inner()),
        _ => None,
    }
}

/// The parser's message without the text that it stumbled on, which may be a credential.
fn reason(message: &str) -> &str {
    if message.contains("ecursion") {
        return "it is nested too deeply";
    }
    message.split(['\'', '"']).next().unwrap_or_default().trim_end_matches(" at: ").trim_end()
}

fn variable(index: usize) -> String {
    format!("_{index}")
}

static ENVIRONMENT: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut environment = Env::stdlib();
    cel::extensions::strings(&mut environment).expect("the extension is added once");
    environment.into()
});

const FAMILIES: [&str; 3] = ["header", "query", "cookie"];
const OPERATORS: [&str; 17] = {
    use operators::*;
    [
        CONDITIONAL,
        LOGICAL_AND,
        LOGICAL_OR,
        LOGICAL_NOT,
        SUBSTRACT,
        MULTIPLY,
        DIVIDE,
        MODULO,
        NEGATE,
        EQUALS,
        NOT_EQUALS,
        GREATER_EQUALS,
        LESS_EQUALS,
        GREATER,
        LESS,
        INDEX,
        IN,
    ]
};
/// Each takes time in proportion to its input, and gives nothing larger.
const FUNCTIONS: [&str; 10] =
    ["startsWith", "endsWith", "contains", "size", "lowerAscii", "upperAscii", "trim", "int", "double", "string"];
/// No user's text can spell this name.
const SEARCH: &str = "@search";
const MAX_TEXT: usize = 2048;
const MAX_OPERATORS: usize = 160;
const MAX_NESTING: u16 = 12;
const MAX_DEPTH: usize = 24;
const MAX_INPUTS: usize = 32;
/// Joining strings is the only way to make a value grow.
const MAX_ADDITIONS: usize = 8;

#[cfg(test)]
mod tests {
    use super::*;

    fn evaluate(text: &str) -> Option<bool> {
        Expression::parse(text).unwrap().evaluate(|input| match input {
            Input::Value(placeholder) => placeholder.to_string().into(),
            Input::Present(placeholder) => Value::Bool(matches!(placeholder, Placeholder::Cookie(_))),
        })
    }

    #[test]
    fn names_read_the_placeholders_of_the_same_name() {
        for text in [
            "method in ['method', 'x'] && tls.client.subject == 'tls.client.subject'",
            "header['X-A'] == 'header.x-a' && query.page.upperAscii() == 'QUERY.PAGE'",
            "'id' in cookie && has(cookie.id) && !('id' in query)",
            "path.matches('^p(?!x)') && !matches(host, '^p') && size(host) + 1 == 5",
        ] {
            assert_eq!(evaluate(text), Some(true), "{text}");
        }
    }

    #[test]
    fn no_value_that_may_be_a_credential_is_shown() {
        let shown = |text| Expression::parse(text).map_or_else(|error| error.to_string(), |it| format!("{it} {it:?}"));
        for text in [
            "header['X-Pass'] == 'hush'",
            "cookie.id in ['hush']",
            "uri.endsWith('?t=hush')",
            "header.a == 'x' 'hush'",
            "header.a == \"hush",
            "header.a.matches('hush(')",
            "size(header.a) > 'hush'",
        ] {
            assert!(!shown(text).contains("hush"), "{}", shown(text));
        }
        assert!(shown("query.a == '1'").starts_with("(hidden, since it reads query.a)"));
        assert!(shown("method == 'GET' && has(cookie.id)").starts_with("method == 'GET'"));
    }

    #[test]
    fn a_failure_is_neither_true_nor_false() {
        assert_eq!(evaluate("int(query.page) > 1"), None);
    }

    #[test]
    fn mistakes_and_unbounded_work_are_refused_when_parsed() {
        for (text, message) in [
            ("method ==", "at column"),
            ("methd == 'GET'", "the nearest is {method}"),
            ("method", "not true or false"),
            ("size(path) > 'a'", "no matching overload"),
            ("path.replace('a', 'aaaa') == ''", "no function replace"),
            ("[1].all(a, [1].all(b, true))", "loops"),
            ("path.matches(header.x)", "constant string"),
            ("header[path] == ''", "constant string"),
            ("path.matches('(')", "regular expression"),
            (&format!("path{} == ''", "+path".repeat(20)), "too complex"),
            (&format!("1{} == 1", "*1".repeat(MAX_OPERATORS - 2)), "too complex"),
            (&format!("1{} == 1", "*1".repeat(1000)), "too long"),
            (&format!("{}true{}", "(".repeat(100), ")".repeat(100)), "nested too deeply"),
        ] {
            let error = Expression::parse(text).unwrap_err().to_string();
            assert!(error.contains(message), "{text}: {error}");
        }
    }
}
