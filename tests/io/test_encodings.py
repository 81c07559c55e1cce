import pytest

import tickvar

SYMBOLS = {
    "cp1251": "Сбербанк Газпром Лукойл ВТБ Яндекс Аэрофлот",
    "koi8-r": "Сбербанк Газпром Лукойл Роснефть Яндекс",
    "cp949": "삼성전자 현대차 카카오 네이버 SK하이닉스 기아",
    "cp932": "トヨタ自動車 ソニー 任天堂 三菱商事 ポーラ",
    "cp950": "台積電 鴻海 聯發科 中華電 國泰金",
    "gbk": "贵州茅台 平安银行 万科A 招商银行 中国石油",
    "cp1252": "Société Nestlé Münchener L’Oréal Telefónica Ørsted",
}


def symbols_read(folder, header, symbols, page, separator=","):
    rows = [f"2024-01-{day:02},{symbol},{day}.25" for day in range(2, 29) for symbol in symbols]
    (folder / "prices.csv").write_bytes("\n".join([header, *rows]).replace(",", separator).encode(page))
    return set(tickvar.read_bars(folder / "prices.csv").symbol)


@pytest.mark.parametrize("page", SYMBOLS)
@pytest.mark.parametrize(("count", "separator"), [(1, ","), (2, ";"), (3, "\t"), (6, "|")])
def test_a_code_page_is_guessed_from_the_symbols_with_a_warning(tmp_path, caplog, page, count, separator):
    symbols = SYMBOLS[page].split()[:count]
    assert symbols_read(tmp_path, "date,symbol,close", symbols, page, separator) == set(symbols)
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(
    ("page", "header"),
    [
        ("cp1251", "Дата,Тикер,Закрытие"),
        ("koi8-r", "Дата,Тикер,Закрытие"),
        ("cp949", "날짜,종목명,종가"),
        ("cp932", "日付,銘柄,終値"),
        ("cp950", "日期,代碼,收盤價"),
        ("gbk", "日期,代码,收盘价"),
        ("cp1252", "Date,Symbol,Clôture"),
    ],
)
def test_known_words_in_the_header_confirm_a_code_page(tmp_path, caplog, page, header):
    symbols = SYMBOLS[page].split()[:1]
    assert symbols_read(tmp_path, header, symbols, page) == set(symbols)
    assert "--encoding" not in caplog.text


def test_a_unit_after_an_english_name_confirms_nothing(tmp_path, caplog):
    assert symbols_read(tmp_path, "date,symbol,close(руб)", ["Газпром"], "cp1251") == {"Газпром"}
    assert "--encoding" in caplog.text
