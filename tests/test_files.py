from rtvcbf_gym.support.files import write_csv


def test_a_value_stands_under_its_own_name_whatever_the_keys_of_the_other_rows(tmp_path):
    write_csv(tmp_path / "a.csv", iter([{"a": 1, "b": 2}, {"b": 3, "c": "=x", "a": 0.5}]))
    assert (tmp_path / "a.csv").read_text() == "a,b,c\n1,2,\n0.5,3,'=x\n"
