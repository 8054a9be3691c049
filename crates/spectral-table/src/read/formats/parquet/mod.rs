//! Parquet files, and folders of them.

mod folder;
mod meaning;
mod notes;
mod pages;
mod part;
mod rows;

pub(in crate::read) use rows::{read, read_folder};
