"""Which of Django's test apps run, and which of their models stay as they are."""

APPS = """
    aggregation aggregation_regress annotations async basic bulk_create composite_pk constraints
    contenttypes_tests custom_columns custom_lookups custom_managers custom_methods custom_pk
    datatypes dates datetimes db_functions defer defer_regress delete delete_regress empty
    expressions expressions_case expressions_window extra_regress field_defaults filtered_relation
    fixtures fixtures_model_package fixtures_regress force_insert_update foreign_object
    from_db_value generic_relations generic_relations_regress get_earliest_or_latest
    get_object_or_404 get_or_create inline_formsets known_related_objects lookup m2m_and_m2o
    m2m_intermediary m2m_multiple m2m_recursive m2m_regress m2m_signals m2m_through
    m2m_through_regress m2o_recursive managers_regress many_to_many many_to_one many_to_one_null
    max_lengths model_fields model_forms model_formsets model_formsets_regress model_inheritance
    model_inheritance_regress model_package model_regress multiple_database mutually_referential
    nested_foreign_keys null_fk null_fk_ordering null_queries one_to_one or_lookups
    order_with_respect_to ordering pagination prefetch_related properties proxy_models queries
    queryset_pickle raw_query reserved_names reverse_lookup save_delete_hooks select_related
    select_related_onetoone select_related_regress serializers signals str string_lookup
    swappable_models timezones transaction_hooks transactions unmanaged_models update
    update_only_fields validation xor_lookups
""".split()  # noqa: SIM905

# It measures time, so a busy machine can fail it.
LEFT_OUT = {"serializers.test_deserialization.TestDeserializer.test_crafted_xml_performance"}

LEFT_PLAIN = {
    # The name "version" is taken, by a field or a relation of theirs or of a child.
    "delete_regress.Item",
    "delete_regress.Location",
    "delete_regress.Policy",
    "proxy_models.Issue",
    # A child with two lockable parents would inherit the column twice.
    "model_inheritance_regress.ParkingLot4",
    "model_inheritance_regress.Politician",
    "select_related_onetoone.Parent2",
    # The mixin of a proxy, which may inherit no fields.
    "proxy_models.ManagerMixin",
    # Unmanaged, over a many-to-many table that has no such column.
    "aggregation_regress.RecipeTasterUnmanaged",
    "unmanaged_models.Intermediate",
}
