!> The constraints of a quadratic program under one numbering: 1 to n are the bounds on the
!> variables, and n + i is row i. A bound has no stored normal, and so costs less.
module thalweg_qp_constraints
    use thalweg_kinds, only: dp, infinity
    use thalweg_qp_products, only: dot_columns
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    type, public :: qp_constraints
        integer :: n = 0, rows = 0
        !> Column i is row i of A.
        real(dp), allocatable :: normals(:, :)
        real(dp), allocatable :: lower(:), upper(:)
        !> The Euclidean length of each normal.
        real(dp), allocatable :: length(:)
    contains
        procedure, non_overridable :: prepare, measure_rows, evaluate, activity, magnitude
        procedure, non_overridable :: add_normal, transform
    end type qp_constraints

contains

    pure subroutine prepare(self, n, max_rows, stat)
        class(qp_constraints), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        self%n = n
        allocate (self%normals(n, max_rows), self%lower(n + max_rows), self%upper(n + max_rows), &
            self%length(n + max_rows), stat=stat)
        if (stat /= 0) return
        self%lower = -infinity
        self%upper = infinity
        self%length = 1
    end subroutine prepare

    !> Take note of new normals.
    pure subroutine measure_rows(self, rows)
        class(qp_constraints), intent(inout) :: self
        integer, intent(in) :: rows
        integer :: i

        self%rows = rows
        do i = 1, rows
            self%length(self%n + i) = norm(self%n, self%normals(:, i))
        end do
    end subroutine measure_rows

    !> The product of x with every normal.
    pure subroutine evaluate(self, x, activities)
        class(qp_constraints), intent(in) :: self
        real(dp), intent(in) :: x(self%n)
        real(dp), intent(out) :: activities(self%n + self%rows)

        activities(:self%n) = x
        call dot_columns(self%n, self%rows, self%normals, x, activities(self%n + 1:))
    end subroutine evaluate

    !> The product of x with normal k.
    pure real(dp) function activity(self, k, x)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: x(self%n)

        if (k <= self%n) then
            activity = x(k)
        else
            activity = dot(self%n, self%normals(:, k - self%n), x)
        end if
    end function activity

    !> The same product without cancellation, to which its rounding error is proportional.
    pure real(dp) function magnitude(self, k, x)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: x(self%n)

        if (k <= self%n) then
            magnitude = abs(x(k))
        else
            magnitude = sum(abs(self%normals(:, k - self%n)*x))
        end if
    end function magnitude

    !> Add a multiple of normal k to y.
    pure subroutine add_normal(self, k, multiple, y)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: multiple
        real(dp), intent(inout) :: y(self%n)

        if (k <= self%n) then
            y(k) = y(k) + multiple
        else
            y = y + multiple*self%normals(:, k - self%n)
        end if
    end subroutine add_normal

    !> The product of normal k with each column of a basis.
    pure subroutine transform(self, k, basis, image)
        class(qp_constraints), intent(in) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: basis(self%n, self%n)
        real(dp), intent(out) :: image(self%n)

        if (k <= self%n) then
            image = basis(k, :)
        else
            call dot_columns(self%n, self%n, basis, self%normals(:, k - self%n), image)
        end if
    end subroutine transform

end module thalweg_qp_constraints
