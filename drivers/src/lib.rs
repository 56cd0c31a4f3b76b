//! The instrument drivers inside synfab, and the limits that guard them.
