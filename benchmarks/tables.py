"""The cells of the tables that the benchmarks print."""


def joined(numbers, form=".3g"):
    return " / ".join(format(number, form).replace("e-0", "e-") for number in numbers)
