. ./a.sh; . ./b.sh; read n; echo "$((a + b + n)).$(od -An -N1 -tu1 /dev/urandom | tr -d " ")"
