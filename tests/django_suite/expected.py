"""Every way in which Django's tests may differ once their models are lockable.

The manual's "What changes for existing code" gives the same titles. A difference that adoption
need not make is a fault to mend, and has no place here.
"""

from dataclasses import dataclass

# Fewer tests than this may end in a conflict.
CONFLICT_LIMIT = 35


@dataclass(frozen=True)
class Reason:
    title: str
    # The tests that fail for this reason, beyond those that its rule finds, and with which errors.
    tests: tuple[str, ...] = ()
    errors: tuple[str, ...] = ("AssertionError",)

    def names(self, test):
        return short_name(test) in self.tests


def short_name(test):
    app, *_modules, case, method = test.split(".")
    return f"{app}.{case}.{method}"


# Rule: an assertion fails with "version" in its message, and holds once the field is hidden.
COLUMN = Reason(
    "There is one more field",
    tests=(
        # They count a model's fields, or go through them all.
        "bulk_create.BulkCreateTests.test_bulk_insert_nullable_fields",
        "many_to_one.ManyToOneTests.test_values_list_exception",
        "model_forms.FormFieldCallbackTests.test_custom_callback",
        "model_formsets_regress.FormfieldCallbackTests.test_inlineformset_custom_callback",
        "model_formsets_regress.FormfieldCallbackTests.test_modelformset_custom_callback",
        "model_inheritance.ModelInheritanceTests.test_meta_fields_and_ordering",
        "model_regress.ModelTests.test_model_init_too_many_args",
        # It cuts its own message short.
        "model_formsets.ModelFormsetTest.test_inline_formsets_with_custom_pk",
    ),
    errors=("AssertionError", "ValueError"),
)

MANAGER = Reason(
    "There is always a manager called `objects`",
    tests=(
        "custom_managers.CustomManagerTests.test_no_objects",
        # An abstract model refuses it as before, in other words.
        "managers_regress.ManagersRegressionTests.test_abstract_manager",
        "model_inheritance.ModelInheritanceTests.test_abstract",
    ),
)

# Rule: a form that has the field is bound to a stored row, and its data has no version.
POSTED_VERSION = Reason(
    "A form that has the version must post it",
    # It posts model_to_dict(), in which the version is not signed.
    tests=("model_forms.OtherModelFormTests.test_foreignkeys_which_use_to_field",),
    errors=("ValueError",),
)

# Rule: the queries of a block with a guarded write in it are counted or read.
QUERIES = Reason(
    "A write makes more queries",
    tests=(
        "bulk_create.BulkCreateTests.test_large_batch_mixed_efficiency",
        # A delete reads its rows first, with their versions.
        "delete.FastDeleteTests.test_fast_delete_all",
        "delete.DeletionTests.test_only_referenced_fields_selected",
        "delete_regress.DeleteTests.test_self_reference_with_through_m2m_at_second_level",
        # It compares the SQL of update() with that of save().
        "model_inheritance.ModelInheritanceTests.test_update_parent_filtering",
    ),
    errors=("AssertionError", "IndexError"),
)

TRANSACTION = Reason(
    "A write runs in a transaction",
    # They expect a failed save to break the transaction around it.
    tests=(
        "basic.SelectOnSaveTests.test_select_on_save_lying_update",
        "transactions.AtomicErrorsTests.test_atomic_prevents_queries_in_broken_transaction",
    ),
)

STALE = Reason(
    "An outdated instance is refused",
    tests=(
        # update() or set() changed the row after the copy was read.
        "async.AsyncRelatedManagersOperationTest.test_aset_reverse",
        "model_inheritance.ModelInheritanceTests.test_update_parent_filtering",
        "queries.BulkUpdateNoteTests.test_functions",
        "queries.BulkUpdateNoteTests.test_set_field_to_null",
        # Another copy of the row was saved meanwhile.
        "update_only_fields.UpdateOnlyFieldsTests.test_select_related_only_interaction",
    ),
    errors=("ObjectOutdated",),
)

BLIND = Reason(
    "A blind overwrite is refused",
    tests=(
        # A new instance is given the key of a stored row.
        "basic.ModelInstanceCreationTests.test_save_primary_with_default_force_update",
        "empty.EmptyModelTests.test_empty",
        "force_insert_update.ForceInsertInheritanceTests.test_force_insert_false",
        "foreign_object.MultiColumnFKTests.test_translations",
        "model_inheritance_regress.ModelInheritanceTest.test_issue_6755",
        "transactions.AtomicErrorsTests.test_atomic_allows_queries_after_fixing_transaction",
        "transactions.AtomicErrorsTests.test_atomic_prevents_queries_in_broken_transaction",
        # A new child is given the key of a stored parent, whose columns it would replace.
        "force_insert_update.ForceInsertInheritanceTests.test_force_insert_diamond_mti",
        "force_insert_update.ForceInsertInheritanceTests.test_force_insert_false_with_existing_parent",
        "force_insert_update.ForceInsertInheritanceTests.test_force_insert_with_existing_grandparent",
        # A router sends the copy to a database in which another row has its key.
        "multiple_database.RouterTestCase.test_foreign_key_cross_database_protection",
        "multiple_database.RouterTestCase.test_generic_key_cross_database_protection",
    ),
    errors=("ObjectOutdated",),
)

DELETED = Reason(
    "A deleted row is not inserted again",
    tests=(
        # remove() or set() on a generic relation deleted the row.
        "custom_managers.CustomManagerTests.test_removal_through_default_gfk_related_manager",
        "custom_managers.CustomManagerTests.test_removal_through_specified_gfk_related_manager",
        "custom_managers.CustomManagerTests.test_slow_removal_through_default_gfk_related_manager",
        "custom_managers.CustomManagerTests.test_slow_removal_through_specified_gfk_related_manager",
        "generic_relations.GenericRelationsTests.test_aset",
        "generic_relations.GenericRelationsTests.test_set",
        # A stored copy is given another key.
        "one_to_one.OneToOneTests.test_reverse_object_cached_when_related_is_set",
        "one_to_one.OneToOneTests.test_setter",
        "signals.SignalTests.test_delete_signals",
        "signals.SignalTests.test_save_signals",
        # The copy was read from what the router calls a replica, and the primary lacks its row.
        "multiple_database.RouterTestCase.test_deferred_models",
        "multiple_database.RouterTestCase.test_m2m_cross_database_protection",
    ),
    errors=("ObjectDeleted",),
)

# Django refuses a forced update of a missing row too, in other words, so there is no remedy.
FORCED_UPDATE = Reason(
    DELETED.title,
    tests=(
        "basic.SelectOnSaveTests.test_select_on_save",
        "force_insert_update.ForceTests.test_force_update",
    ),
)

# Their tests must pass inside overwriting().
OVERWRITES = (STALE, BLIND, DELETED)
CONFLICTS = (*OVERWRITES, FORCED_UPDATE)
REASONS = (COLUMN, MANAGER, POSTED_VERSION, QUERIES, TRANSACTION, *CONFLICTS)
TITLES = tuple(dict.fromkeys(reason.title for reason in REASONS))
