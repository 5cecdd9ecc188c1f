module linmon

go 1.19
