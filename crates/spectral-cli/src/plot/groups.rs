//! One figure for all the groups.

use spectral_auto::{Groups, Model};

use super::figure::Figure;
use super::forecast::forecast_panel;
use super::model::of_model;
use crate::args::View;
use crate::error::Result;
use crate::grouped::name;
use crate::output::warn;

const MOST_GROUPS: usize = 12;

fn stacked(groups: &Groups, draw: impl Fn(&Model) -> Result<Figure>) -> Result<Figure> {
    let count = groups.models().len();
    if count > MOST_GROUPS {
        warn(&format!(
            "the plot shows the first {MOST_GROUPS} of the {count} groups; --where picks others to fit"
        ));
    }
    let add = |figure: Figure, (key, model): &(Vec<String>, Model)| {
        Ok(figure.followed_by(draw(model)?, &name(groups.by(), key)))
    };
    groups
        .models()
        .iter()
        .take(MOST_GROUPS)
        .try_fold(Figure::default(), add)
}

/// With no views chosen, one model shows all that apply, and several show their fits.
pub(crate) fn of_groups(groups: &Groups, views: &[View]) -> Result<Figure> {
    let views = if views.is_empty() && groups.models().len() > 1 {
        &[View::Fit]
    } else {
        views
    };
    stacked(groups, |model| of_model(model, views))
}

pub(crate) fn of_forecasts(groups: &Groups, ahead: usize) -> Result<Figure> {
    let height = if groups.models().len() == 1 {
        380.0
    } else {
        240.0
    };
    stacked(groups, |model| {
        Ok(Figure::default().row(height, vec![forecast_panel(model, ahead)?]))
    })
}
