-- Gives the present database to the role `billing`, which is no superuser. It is safe to run again.
\set ON_ERROR_STOP on
\getenv password BILLING_PASSWORD
SET lock_timeout = '5s';

SELECT 'CREATE ROLE billing LOGIN' WHERE to_regrole('billing') IS NULL \gexec
ALTER ROLE billing PASSWORD :'password';
ALTER DATABASE :"DBNAME" OWNER TO billing;

-- What the superuser made, in an earlier release or a restore. REASSIGN OWNED refuses the cluster's first role.
SELECT format('ALTER TABLE %s OWNER TO billing', oid::regclass) FROM pg_class
WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p', 'v') AND relowner <> 'billing'::regrole
UNION ALL
SELECT format('ALTER DOMAIN %s OWNER TO billing', oid::regtype) FROM pg_type
WHERE typnamespace = 'public'::regnamespace AND typtype = 'd' AND typowner <> 'billing'::regrole
UNION ALL
SELECT format('ALTER ROUTINE %s OWNER TO billing', oid::regprocedure) FROM pg_proc p
WHERE pronamespace = 'public'::regnamespace AND proowner <> 'billing'::regrole
    AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = p.oid AND deptype = 'e')
\gexec
