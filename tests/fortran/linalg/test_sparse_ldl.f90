!> The sparse LDL' factors alone: solves are checked by multiplying, and inertia by construction.
program test_sparse_ldl
    use checks, only: check, check_close, report
    use thalweg_kinds, only: dp
    use thalweg_ldl_inverse, only: invert_diagonal
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_ldl, only: sparse_ldl
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    integer :: i, k

    call random_seed(size=k)
    call random_seed(put=[(31*i, i=1, k)])
    call quasi_definite_systems_are_solved("order 1", 1, 0, 1.0_dp, 1, 0)
    call quasi_definite_systems_are_solved("diagonal", 20, 5, 0.0_dp, 1, 0)
    call quasi_definite_systems_are_solved("a forest", 150, 50, 0.004_dp, 1, 0)
    call quasi_definite_systems_are_solved("much fill", 200, 100, 0.03_dp, 1, 0)
    call quasi_definite_systems_are_solved("dense", 200, 90, 1.0_dp, 1, 0)
    call quasi_definite_systems_are_solved("blocks", 150, 60, 0.04_dp, 3, 0)
    call quasi_definite_systems_are_solved("dense rows", 250, 50, 0.005_dp, 1, 3)
    do k = 2, 40
        call quasi_definite_systems_are_solved("small", k, k/3, 3.0_dp/k, 1 + modulo(k, 2), 0)
    end do
    call an_arrow_does_not_fill()
    call a_zero_pivot_is_counted_and_refinement_removes_a_shift()
    call report()

contains

    !> Each entry goes to either triangle, and some in two halves.
    subroutine quasi_definite_systems_are_solved(name, n, m, density, block, dense)
        character(len=*), intent(in) :: name
        integer, intent(in) :: n, m, block, dense
        real(dp), intent(in) :: density
        real(dp), allocatable :: a(:, :), draws(:, :), values(:), shift(:), b(:), x(:), inverse(:)
        integer, allocatable :: rows(:), columns(:)
        type(sparse_matrix) :: given
        type(sparse_ldl) :: factor
        type(solver_outcome) :: outcome
        integer :: i, j, k, used, stat

        allocate (a(n + m, n + m), draws(n + m, n + m), b(n + m), inverse(n + m), &
            values((n + m)**2), rows((n + m)**2), columns((n + m)**2))
        call random_number(a)
        call random_number(draws)
        call random_number(b)
        used = 0
        do j = 1, n + m
            a(j, j) = 0
            do i = 1, j - 1
                if (draws(1 + (i - 1)/block, 1 + (j - 1)/block) >= density .and. i > dense .and. &
                    (i - 1)/block /= (j - 1)/block) a(i, j) = 0
                a(j, i) = a(i, j)
                if (a(i, j) == 0) cycle
                k = merge(2, 1, draws(j, i) < 0.2_dp)
                rows(used + 1:used + k) = merge(i, j, draws(j, i) < 0.6_dp)
                columns(used + 1:used + k) = i + j - rows(used + 1)
                values(used + 1:used + k) = a(i, j)/k
                used = used + k
            end do
        end do
        shift = [1 + sum(a(:n, :n), 1), -1 - sum(a(n + 1:, n + 1:), 1)]
        call given%from_entries(n + m, n + m, rows(:used), columns(:used), values(:used), stat)
        call factor%prepare(given, outcome)
        call factor%factorize(2*given%value, shift, null())
        call factor%factorize(given%value, shift, null())
        call check(name//": inertia", all([factor%positive, factor%negative, factor%zeros] == [n, &
            m, 0]))
        x = b
        call factor%solve(x)
        call check_close(name//": solve", matmul(a, x) + shift*x, b, 1.0e-11_dp)
        do j = 1, n + m
            x = 0
            x(j) = 1
            call factor%solve(x)
            inverse(j) = x(j)
        end do
        call invert_diagonal(factor, x, stat)
        call check_close(name//": the inverse's diagonal", x, inverse, 1.0e-11_dp)
    end subroutine quasi_definite_systems_are_solved

    subroutine an_arrow_does_not_fill()
        integer, parameter :: n = 20000
        type(sparse_matrix) :: a
        type(sparse_ldl) :: factor
        type(solver_outcome) :: outcome
        integer :: j, stat

        call a%from_entries(n, n, spread(1, 1, n), [(j, j=1, n)], spread(1.0_dp, 1, n), stat)
        call factor%prepare(a, outcome)
        call check("an arrow keeps two entries a column", factor%entries < 2.01*n)
    end subroutine an_arrow_does_not_fill

    subroutine a_zero_pivot_is_counted_and_refinement_removes_a_shift()
        real(dp), parameter :: none(2) = 0, b(2) = [3.0_dp, 5.0_dp]
        type(sparse_matrix) :: a
        type(sparse_ldl) :: factor
        type(solver_outcome) :: outcome
        real(dp) :: x(2), error
        integer :: stat

        call a%from_entries(2, 2, [1], [2], [1.0_dp], stat)
        call factor%prepare(a, outcome)
        call factor%factorize(a%value, none, null())
        call check("a zero pivot", factor%zeros == 1)
        call factor%factorize(a%value, [1.0e-4_dp, -1.0e-4_dp], null())
        x = 0
        call factor%refine(a, none, b, [1.0e13_dp, 1.0e13_dp], x, error)
        call check("the error is within its weight", error <= 1)
        call check_close("the unshifted solution", x, b([2, 1]), 1.0e-13_dp)
    end subroutine a_zero_pivot_is_counted_and_refinement_removes_a_shift

end program test_sparse_ldl
