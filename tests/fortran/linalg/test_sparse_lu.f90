!> The sparse LU factors alone: each solve is checked by multiplying with the basis.
program test_sparse_lu
    use checks, only: check, report
    use thalweg_kinds, only: dp
    use thalweg_sparse_lu, only: sparse_lu
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: packed_vector
    implicit none
    integer, parameter :: most_updates = 40
    real(dp), allocatable :: a(:, :)
    integer, allocatable :: chosen(:), seed(:)
    type(sparse_matrix) :: sparse
    type(sparse_lu) :: lu
    type(packed_vector) :: b, x
    integer :: k, stat

    call random_seed(size=k)
    seed = [(17*stat, stat=1, k)]
    call random_seed(put=seed)
    call solves_hold_through_updates("order 1", 1, 1.0_dp)
    call solves_hold_through_updates("nearly triangular", 300, 0.003_dp)
    call solves_hold_through_updates("sparse nucleus", 150, 0.03_dp)
    call solves_hold_through_updates("dense", 40, 1.0_dp)
    call dependent_columns_are_replaced("sparse", 60, 0.05_dp)
    call dependent_columns_are_replaced("dense", 20, 1.0_dp)
    ! A main program does not free its own, and valgrind would count them as lost.
    deallocate (a, chosen, seed)
    call report()

contains

    !> Three blocks of m columns: two random ones with a strong entry in each column, and I.
    subroutine make_matrix(m, density)
        integer, intent(in) :: m
        real(dp), intent(in) :: density
        real(dp), allocatable :: draws(:, :)
        integer :: j

        allocate (draws(m, 3*m))
        call random_number(draws)
        a = merge(2*draws/density - 1, 0.0_dp, draws < density)
        a(:, 2*m + 1:) = 0
        do j = 1, 3*m
            a(modulo(j - 1, m) + 1, j) = merge(1, 3, j > 2*m)
        end do
        chosen = [(m + 1 - j, j=1, m)]
        call lu%create(m, most_updates, stat)
        call b%reserve(m, stat)
        call x%reserve(m + most_updates, stat)
    end subroutine make_matrix

    subroutine solves_hold_through_updates(what, m, density)
        character(len=*), intent(in) :: what
        integer, intent(in) :: m
        real(dp), intent(in) :: density
        real(dp) :: column(m), unit(m), worst
        integer :: update, q, p, accepted
        logical :: done

        call make_matrix(m, density)
        call sparse%from_dense(a, stat)
        call lu%factorize(sparse, chosen, stat)
        call check(what//": full rank", stat == 0 .and. lu%found_rank() == m)
        worst = 0
        accepted = 0
        do update = 1, 2*most_updates
            q = m + 1 + modulo(7*update, 2*m)
            call pack_into(a(:, q))
            call lu%solve(b, x, entering=.true.)
            column = unpacked(m)
            worst = max(worst, maxval(abs(matmul(a(:, chosen), column) - a(:, q))))
            call lu%solve_transposed(b, x)
            worst = max(worst, maxval(abs(matmul(unpacked(m), a(:, chosen)) - a(:, q))))
            p = maxloc(abs(column), 1)
            call lu%inverse_row(p, x)
            unit = matmul(unpacked(m), a(:, chosen))
            unit(p) = unit(p) - 1
            worst = max(worst, maxval(abs(unit)))
            chosen(p) = q
            call lu%update(p, column(p), done)
            if (done) accepted = accepted + 1
            if (.not. done) call lu%factorize(sparse, chosen, stat)
        end do
        call check(what//": the solves have small residuals", worst < 1.0e-9_dp)
        call check(what//": updates are taken until there is no room", &
            accepted > most_updates .and. accepted < 2*most_updates)
    end subroutine solves_hold_through_updates

    subroutine dependent_columns_are_replaced(what, m, density)
        character(len=*), intent(in) :: what
        integer, intent(in) :: m
        real(dp), intent(in) :: density
        integer :: slot, row

        call make_matrix(m, density)
        a(:, 1) = a(:, 2) - 2*a(:, 3)
        a(:, 4) = 0
        call sparse%from_dense(a, stat)
        call lu%factorize(sparse, chosen, stat)
        call check(what//": the rank is found", lu%found_rank() == m - 2)
        slot = 0
        row = 0
        do k = lu%found_rank() + 1, m
            call lu%pair_dependent(slot, row)
            chosen(slot) = 2*m + row
        end do
        call lu%factorize(sparse, chosen, stat)
        call check(what//": unit columns mend it", lu%found_rank() == m)
    end subroutine dependent_columns_are_replaced

    subroutine pack_into(vector)
        real(dp), intent(in) :: vector(:)
        integer :: i

        b%count = count(vector /= 0)
        b%index(:b%count) = pack([(i, i=1, size(vector))], vector /= 0)
        b%value(:b%count) = pack(vector, vector /= 0)
    end subroutine pack_into

    function unpacked(m) result(vector)
        integer, intent(in) :: m
        real(dp) :: vector(m)

        vector = 0
        vector(x%index(:x%count)) = x%value(:x%count)
    end function unpacked

end program test_sparse_lu
