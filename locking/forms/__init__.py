"""The three-way merge of any ``ModelForm`` and its formsets."""
