//! Follows the steps as a request would, and writes down the flat routes that do the same.
//!
//! Caddy tests a block's matcher once, on the way in, but a Site tests each route on the request as it then is. So a
//! change that would upset a later test is not made where it stands. The walk forks instead: the requests that get
//! the change have their own copy of the routes that follow, and the change is made by the one that answers. Variables
//! and `try_files`, which a Site only has as parts of an action, are carried along in the same way.

use serde_json::{Value, json};

use super::change::{self, Change, Kind};
use super::condition::Condition;
use super::effect::{self, Answer, Effect, Surroundings};
use super::placeholders::{Scope, Variables, reads_uri};
use super::routes::{Draft, Role};
use super::steps::{Gate, Step, Work};
use super::{Shared, actions, merge};
use crate::import::{Finding, Outcome, Place};

pub struct Walk<'s, 'a, 'b> {
    steps: &'s [Step<'s>],
    host: Option<&'s str>,
    shared: &'s mut Shared<'a, 'b>,
    drafts: Vec<Draft>,
    /// An error page is one action, so no change can be a route of its own.
    for_errors: bool,
}

#[derive(Clone)]
struct State {
    /// The requests of this fork.
    guard: Condition,
    /// What else is known of them, since earlier routes took the others, and the last step for whose gates it holds.
    facts: Vec<(Condition, usize)>,
    /// The changes that are not made yet, each with the index of its step.
    pending: Vec<(usize, Change)>,
    variables: Variables,
    try_files: Vec<String>,
    /// Whether an earlier route has changed the URI.
    rewritten: bool,
}

impl<'s, 'a, 'b> Walk<'s, 'a, 'b> {
    pub(super) fn new(steps: &'s [Step<'s>], host: Option<&'s str>, shared: &'s mut Shared<'a, 'b>) -> Self {
        Self { steps, host, shared, drafts: Vec::new(), for_errors: false }
    }

    /// Also gives the variables that are set for every request.
    pub fn requests(mut self, facts: Vec<Condition>) -> (Vec<Draft>, Variables) {
        let variables = self.walk(0, State::new(facts, Variables::new()));
        (self.drafts, variables)
    }

    pub fn errors(mut self, facts: Vec<Condition>, variables: Variables) -> Vec<Draft> {
        self.for_errors = true;
        self.walk(0, State::new(facts, variables));
        self.drafts
    }

    fn walk(&mut self, from: usize, mut state: State) -> Variables {
        for (index, step) in self.steps.iter().enumerate().skip(from) {
            let condition = self.condition(step, &state);
            if condition == Condition::NEVER {
                continue;
            }
            let (at, requests) = (&step.node.at, state.guard.and(&condition));
            if self.drafts.len() > MAX_ROUTES {
                let gap = at.error(format!("the site needs more than {MAX_ROUTES} routes: make it simpler"));
                self.drafts.extend((from == 0).then(|| Draft::refusal(Condition::ALWAYS, gap, self.shared.session)));
                break;
            }
            step.reached.set(true);
            let (effect, capture) = match condition.gap().map_or_else(|| self.effect(index, &requests, &state), Err) {
                Ok(found) => found,
                Err(gap) => {
                    self.fail(step, requests, gap);
                    continue;
                }
            };
            match effect {
                Effect::Modifiers(modifiers) => {
                    let draft = |fields| Draft { capture: capture.clone(), ..Draft::new(requests.clone(), fields, at) };
                    self.drafts.extend(modifiers.into_iter().map(draft));
                    continue;
                }
                Effect::Changes(changes) if self.can_stand(&changes, index, &requests, &state) => {
                    self.make(changes, index, &requests, &mut state);
                    continue;
                }
                Effect::Answer(answer) => self.answer(answer, capture, requests, &state, at),
                carried if condition == Condition::ALWAYS => {
                    state.carry(carried, index, at);
                    continue;
                }
                carried => {
                    let mut fork = State { guard: requests, ..state.clone() };
                    fork.carry(carried, index, at);
                    self.walk(index + 1, fork);
                }
            }
            if condition == Condition::ALWAYS {
                break;
            }
            state.facts.push((condition.negated(), usize::MAX));
        }
        state.variables
    }

    /// What must be tested to tell whether a request of this fork gets to a step.
    fn condition(&mut self, step: &Step<'_>, state: &State) -> Condition {
        let mut condition = Condition::ALWAYS;
        for gate in &step.gates {
            condition = condition.and(&self.gate(gate, state));
            if condition == Condition::NEVER {
                break;
            }
        }
        condition
    }

    fn gate(&mut self, gate: &Gate, state: &State) -> Condition {
        let mut scope = self.scope(state);
        let condition = gate.condition.clone().map(&mut |leaf| match leaf {
            Condition::Value(text, test, at) => scope.condition(&text, test, &at).unwrap_or_else(Condition::from),
            leaf => leaf,
        });
        let facts = state.facts.iter().filter(|(_, until)| gate.time <= *until).map(|(fact, _)| fact);
        let mut condition = state.as_it_came(condition, gate.time);
        for fact in facts.chain([&state.guard]) {
            if condition == Condition::ALWAYS || condition == Condition::NEVER {
                break;
            }
            condition = condition.given(fact);
        }
        condition
    }

    fn effect(&mut self, index: usize, requests: &Condition, state: &State) -> Outcome<(Effect, Option<String>)> {
        let Some((step, later)) = self.steps.get(index..).and_then(<[_]>::split_first) else {
            return Ok((Effect::Modifiers(Vec::new()), None));
        };
        let mut next = None;
        if matches!(step.work, Work::Php(_)) {
            let fork = State { guard: requests.clone(), ..state.clone() };
            let mut conditions = later.iter().map(|step| (step, self.condition(step, &fork)));
            next = conditions.find(|(_, condition)| *condition != Condition::NEVER);
        }
        let pending: Vec<_> = state.pending.iter().map(|(_, change)| change).collect();
        let unchanged = !state.rewritten && !pending.iter().any(|change| change.is_to_uri());
        let is_rendered_later = matches!(step.work, Work::ResponseHeaders | Work::Variable(_));
        let mut scope = self.scope(state);
        scope.outlives_uri = unchanged && is_rendered_later;
        scope.expressions = step.gates.iter().flat_map(|gate| state.expressions(gate, requests)).collect();
        let around = Surroundings { requests, pending, rewritten: state.rewritten, try_files: &state.try_files, next };
        let mut effect = effect::of(step, &around, &mut scope)?;
        if let Effect::Changes(changes) = &mut effect {
            changes.iter_mut().for_each(|change| change.capture = scope.capture.clone());
        }
        Ok((effect, scope.capture))
    }

    fn scope<'t>(&'t mut self, state: &'t State) -> Scope<'t, 'a, 'b> {
        let (host, variables) = (self.host, &state.variables);
        Scope { shared: self.shared, host, variables, expressions: Vec::new(), capture: None, outlives_uri: false }
    }

    /// Whether the changes can be a route of their own, because every later test still has the result that it should.
    fn can_stand(&mut self, changes: &[Change], index: usize, requests: &Condition, state: &State) -> bool {
        let overtakes = |(_, earlier): &(usize, Change)| {
            let depends = |change: &Change| change.is_to_uri() || reads_uri(&change.fields.to_string());
            !earlier.is_to_uri() || earlier.fields.to_string().contains("{header.") || changes.iter().any(depends)
        };
        let before = |after: Condition| changes.iter().rev().fold(after, |after, change| change.before(after));
        let holds = |condition: Condition| condition.given(requests) == Condition::ALWAYS;
        let needs_retest = changes.len() > 1 && !holds(before(requests.clone()));
        if self.for_errors || needs_retest || state.pending.iter().any(overtakes) || !holds(before(state.guard.clone()))
        {
            return false;
        }
        let (mut state, mut changed_again) = (state.clone(), false);
        changes.iter().for_each(|change| state.forget(change, index));
        for step in self.steps.iter().skip(index + 1) {
            let (mut meant, mut tested) = (Condition::ALWAYS, Condition::ALWAYS);
            for gate in step.gates.iter().filter(|gate| gate.time <= index || !changed_again) {
                let condition = self.gate(gate, &state);
                let after = before(condition.clone()).given(requests);
                meant = meant.and(&if gate.time <= index { condition.given(requests) } else { after.clone() });
                tested = tested.and(&after);
                if meant == Condition::NEVER && tested == Condition::NEVER {
                    break;
                }
            }
            if meant != tested {
                return false;
            }
            let changes_request = matches!(step.work, Work::Handler("rewrite") | Work::RequestHeaders);
            changed_again |= changes_request && meant != Condition::NEVER;
        }
        true
    }

    fn make(&mut self, changes: Vec<Change>, index: usize, requests: &Condition, state: &mut State) {
        for change in changes {
            state.forget(&change, index);
            state.note(&change);
            state.rewritten |= change.is_to_uri();
            let upsets = change.before(requests.clone()).given(requests) != Condition::ALWAYS;
            let role = if upsets { Role::Upsets } else { Role::Plain };
            let draft = Draft::new(requests.clone(), change.fields, &change.at);
            self.drafts.push(Draft { capture: change.capture, role, ..draft });
        }
    }

    fn answer(&mut self, answer: Answer, capture: Option<String>, requests: Condition, state: &State, at: &Place) {
        let changes = state.pending.iter().map(|(_, change)| change).filter(|change| change.fields != json!({}));
        let hidden = requests.and(&changes.clone().rev().fold(answer.hidden, |after, change| change.before(after)));
        if hidden != Condition::NEVER {
            self.drafts.push(match hidden.gap() {
                Some(gap) => Draft::refusal(hidden.widened(), gap, self.shared.session),
                None => Draft { role: Role::Hides, ..Draft::new(hidden, json!({"respond": {"status": 404}}), at) },
            });
        }
        let text = answer.fields.to_string();
        let sees_request = reads_uri(&text) || text.contains("{header.") || !actions::is_fixed(&answer.fields);
        let own = Draft { capture, role: answer.role, ..Draft::new(requests.clone(), answer.fields, at) };
        let mut drafts = changes.filter(|_| sees_request).map(|change| Draft {
            capture: change.capture.clone(),
            ..Draft::new(requests.clone(), change.fields.clone(), &change.at)
        });
        let first = Draft::new(requests.clone(), Value::Object(Default::default()), at);
        let join = |all: Draft, next: Draft| {
            let gap = || next.at.error("this and the changes before it cannot be made in one route, as they must be");
            merge::drafts(&all, &next).ok_or_else(gap)
        };
        let joined = drafts.try_fold(first, join).and_then(|changes| join(changes, own));
        self.drafts.push(joined.unwrap_or_else(|gap| Draft::refusal(requests, gap, self.shared.session)));
    }

    /// The walk goes on, so that the routes below the refusal are there once it is replaced.
    fn fail(&mut self, step: &Step<'_>, requests: Condition, gap: Finding) {
        step.node.dismiss();
        match effect::only_dresses(step) {
            true => self.shared.session.report(gap),
            false => self.drafts.push(Draft::refusal(requests.widened(), gap, self.shared.session)),
        }
    }
}

impl State {
    fn new(facts: Vec<Condition>, variables: Variables) -> Self {
        let facts = facts.into_iter().map(|fact| (fact, usize::MAX)).collect();
        Self {
            guard: Condition::ALWAYS,
            facts,
            pending: Vec::new(),
            variables,
            try_files: Vec::new(),
            rewritten: false,
        }
    }

    fn carry(&mut self, effect: Effect, index: usize, at: &Place) {
        match effect {
            Effect::Variable(name, value) => drop(self.variables.insert(name, value)),
            Effect::Changes(changes) => {
                changes.iter().for_each(|change| self.note(change));
                self.pending.extend(changes.into_iter().map(|change| (index, change)));
            }
            Effect::TryFiles(files) => {
                self.try_files.extend(files);
                self.pending.push((index, Change::new(json!({}), Kind::Path, at)));
            }
            Effect::Modifiers(_) | Effect::Answer(_) => {}
        }
    }

    /// What was known of the request before a change says nothing to the gates after it.
    fn forget(&mut self, change: &Change, index: usize) {
        for (_, until) in self.facts.iter_mut().filter(|(fact, _)| change.before(fact.clone()) != *fact) {
            *until = index.min(*until);
        }
    }

    /// A proxy passes on the `Host` that was set, and not the client's.
    fn note(&mut self, change: &Change) {
        if let Some(host) = change.fields["requestHeaders"]["set"]["Host"].as_str() {
            self.variables.insert("header.Host".into(), host.into());
        }
    }

    fn pending_at(&self, time: usize) -> impl Iterator<Item = &Change> {
        self.pending.iter().rev().filter(move |(index, _)| *index < time).map(|(_, change)| change)
    }

    fn as_it_came(&self, condition: Condition, time: usize) -> Condition {
        self.pending_at(time).fold(condition, |after, change| change.before(after))
    }

    /// The path expressions of a gate, by name, for the path as it came.
    fn expressions(&self, gate: &Gate, requests: &Condition) -> Vec<(String, String)> {
        let earlier = |part| {
            let Condition::PathRegex { name, pattern } = part else { return None };
            let mut rewrites = self.pending_at(gate.time).filter(|change| change.is_to_uri());
            let pattern = match (rewrites.next().map(|change| &change.kind), rewrites.next()) {
                (None, _) => pattern,
                (Some(Kind::StripPrefix(prefix)), None) if requests.implies(&change::under(prefix)) => {
                    change::with_prefix(prefix, &pattern)?
                }
                _ => return None,
            };
            Some((name, pattern))
        };
        gate.condition.clone().into_parts().into_iter().filter_map(earlier).collect()
    }
}

/// Within a Site's limit, with room for the routes that are added afterwards.
const MAX_ROUTES: usize = 2000;
